PYTHON ?= python3
BIN := .venv/bin
PYTEST := $(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

.PHONY: demo lowest ngspice test walkthroughs gate queue lint benchmarks lock

# Takes the command, and a folder to work in.
define DEMO
rm -rf $(2)
$(1) init $(2)/filter > /dev/null
$(1) assess $(2)/filter/study.toml $(2)/filter/runs.csv --report $(2)/filter.html
$(1) init $(2)/spring --example spring > /dev/null
$(1) run $(2)/spring/study.toml --report $(2)/spring.html
endef

PINS := import tomllib; project = tomllib.load(open('pyproject.toml', 'rb'))['project']; \
	print(*(bound.replace('>=', '==') for bound in project['dependencies']), sep='\n')

demo: .venv/product
	$(call DEMO,$(BIN)/riskfield,build/demo)

# The demo and a unit conversion, on the lowest versions that pyproject.toml allows.
lowest:
	$(PYTHON) -m venv --clear build/lowest
	$(PYTHON) -c "$(PINS)" > build/lowest/pins.txt
	build/lowest/bin/pip install --quiet --only-binary :all: --constraint build/lowest/pins.txt .
	$(call DEMO,build/lowest/bin/riskfield,build/lowest/demo)
	build/lowest/bin/riskfield assess tests/fixtures/units/speed.toml tests/fixtures/units/rpm.csv | grep '9\.3.%'
	build/lowest/bin/riskfield assess 2>&1 | grep 'Missing argument'

test: .venv/tools
	$(BIN)/python -m compileall -q src  # the tests start many processes
	$(PYTEST) -m 'not walkthrough'

# The slow tests, end to end.
walkthroughs: .venv/tools
	$(PYTEST) -m walkthrough

# Seeded studies with known risks: coverage, false passes and run counts, against stated bounds.
gate: .venv/tools
	$(BIN)/python -m benchmarks.gate

# A second ngspice for the deck tests, from Debian's backports.
ngspice: build/ngspice/bin/ngspice

build/ngspice/bin/ngspice:
	tests/spice/backport.sh build/ngspice

# The tests on a real Slurm, which needs root.
queue: .venv/tools
	tests/queue/one_node.sh $(BIN)/pytest tests/queue/test_slurm.py

lint: .venv/tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/mypy --platform win32 --cache-dir .mypy_cache/win32
	$(BIN)/lint-imports

# After this, run one as `.venv/bin/python -m benchmarks.NAME`.
benchmarks: .venv/tools
	$(BIN)/pip install --quiet --constraint requirements.lock --group peers

# Needs uv.
lock:
	uv pip compile pyproject.toml --quiet --universal --python-version 3.11 --extra cluster \
		--group dev --no-annotate --custom-compile-command 'make lock' -o requirements.lock

.venv/product: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --upgrade 'pip>=25.1'
	$(BIN)/pip install --quiet --constraint requirements.lock --editable .
	touch $@

.venv/tools: .venv/product
	$(BIN)/pip install --quiet --requirement requirements.lock
	touch $@
