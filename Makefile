PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint benchmarks lock

demo: .venv/product
	rm -rf build/demo
	$(BIN)/riskfield init build/demo/filter > /dev/null
	$(BIN)/riskfield assess build/demo/filter/study.toml build/demo/filter/runs.csv --report build/demo/filter.html
	$(BIN)/riskfield init build/demo/spring --example spring > /dev/null
	$(BIN)/riskfield run build/demo/spring/study.toml --report build/demo/spring.html

test: .venv/tools
	$(BIN)/python -m compileall -q src  # the tests start many processes
	$(BIN)/pytest -n auto --maxprocesses 4 --dist worksteal

lint: .venv/tools
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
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
