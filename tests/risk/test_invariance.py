import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import riskfield as rf
from tests.support import normals, random_table

TABLE = random_table(lambda a, b, c: a + np.sin(b) + 0.3 * a * c, 24, "abc")
units = st.integers(-15, 11).map(lambda power: 1.7 * 10.0**power)
offsets = st.floats(-1000, 1000)


@pytest.fixture(scope="module")
def plain():
    return rf.assess(normals("abc", y=rf.Spec(max=2)), TABLE)


@settings(max_examples=6)
@given(
    st.tuples(*[units] * 4),
    st.tuples(*[offsets] * 4),
    st.permutations(range(24)),
    st.permutations("abc"),
)
def test_units_offsets_and_order_do_not_matter(plain, scales, shifts, rows, order):
    scale, shift = dict(zip("abcy", scales, strict=True)), dict(zip("abcy", shifts, strict=True))
    factors = {name: stats.norm(scale[name] * shift[name], scale[name]) for name in order}
    table = {name: scale[name] * (TABLE[name][rows] + shift[name]) for name in ["y", *order]}
    problem = rf.Problem(factors, {"y": rf.Spec(max=scale["y"] * (2 + shift["y"]))})
    assert rf.assess(problem, table).risk.mean() == pytest.approx(plain.risk.mean(), rel=0.03)


@settings(max_examples=6)
@given(st.floats(-1, 6), st.floats(0.1, 2))
def test_loosening_a_spec_never_raises_the_risk(plain, limit, more):
    tight, loose = (plain.what_if(specs={"y": rf.Spec(max=x)}) for x in (limit, limit + more))
    assert loose.risk.mean() <= tight.risk.mean()


def test_one_seed_gives_one_result(plain):
    assert rf.assess(plain.problem, TABLE, seed=0).to_dict() == plain.to_dict()
    assert rf.assess(plain.problem, TABLE, seed=1).risk.mean() != plain.risk.mean()
