"""Rescaling time, a map, a weight and a parameter by 1e±12 changes no verdict and no bracket."""

import pytest

import robustkit
from benchmarks.soundness.rescaling import LOOPS, NOMINAL, OVER_THE_SET, Units

ASKED = NOMINAL | OVER_THE_SET
UNITS = Units(12, -12, -12, 12), Units(-12, 12, 12, -12)
ROWS = [
    *(("servo", name) for name in NOMINAL if name != "basin"),
    *(("servo", name) for name in ("stability", "performance", "worst gain", "worst open loop", "share")),
    *(("states", name) for name in ("condition", "rga", "disk_margin", "worst gain")),
    *(("delayed", name) for name in ("overshoot", "recovery", "peak", "worst gain")),
    *(("sampled", name) for name in ("recovery", "h2", "delay_margin", "worst gain")),
    ("measured", "worst gain"),
    ("varying", "worst gain"),
    ("nonlinear", "basin"),
]


def scaled_back(loop, asked, units, limit):
    factor = asked.factor(units, sampled=loop == "sampled")
    row = units.written(asked.keys) | {asked.limit: limit * factor}
    result = robustkit.verify(LOOPS[loop](units) | {"requirements": {"row": row}})["row"]
    return result.verdict, result.lower / factor, result.upper / factor


@pytest.mark.parametrize(("loop", "name"), ROWS)
def test_units_decide_nothing(loop, name):
    asked = ASKED[name]
    limit = 1e3 if asked.limit == "max" else 1.001 if name == "gain_margin" else 1e-4
    verdict, *ends = scaled_back(loop, asked, Units(), limit)
    assert verdict == "pass"
    for units in UNITS:
        other, *other_ends = scaled_back(loop, asked, units, limit)
        assert other == verdict
        assert other_ends == pytest.approx(ends, rel=2e-3, abs=1e-12)


def test_a_slow_loop_has_its_whole_worst_delay_margin():
    """A million seconds is nothing to it."""
    asked = ASKED["worst delay_margin"]
    verdict, lower, upper = scaled_back("servo", asked, Units(speed=-12), 1e-4)
    assert verdict == "pass" and lower > 0.99 * upper
