"""Worst cases on easy loops take no needless work. The work is counted, not timed."""

import math

import pytest

from robustkit.analysis.frequency import margins
from robustkit.uncertain.explorer import Explorer
from robustkit.uncertain.margins import extremes
from tests.support import assert_brackets, check


def counted(monkeypatch, owner, name):
    real, calls = getattr(owner, name), []

    def counting(*arguments):
        calls.append(arguments)
        return real(*arguments)

    monkeypatch.setattr(owner, name, counting)
    return calls


def test_a_margin_with_a_delay_takes_few_rounds_of_subdivision(monkeypatch):
    """exp(-s)/(2 s) is -1/π at ω = π/2. Ten digits take over 30 rounds of plain halving, each with two ranges."""
    ranges = counted(monkeypatch, margins, "_range")
    result = check("gain_margin", {"plant": "exp(-s)/s", "controller": 0.5}, min=2)
    assert_brackets(result, math.pi)
    assert result.upper - result.lower < 1e-9
    assert len(ranges) < 2 * 15


@pytest.mark.parametrize(("limit", "verdict"), [(20, "inconclusive"), (7, "fail")])
def test_no_ceiling_is_sought_for_a_margin_of_a_loop_that_varies_in_time(monkeypatch, limit, verdict):
    """k/(s + 1)³ has the gain margin 8/k, which is 8 at the least constant k."""
    attempts = counted(monkeypatch, extremes, "never")
    spec = {"parameters": {"k": {"nominal": 1.5, "plus_minus": 0.5, "time_varying": True}}}
    result = check("gain_margin", spec | {"plant": "k/(s + 1)^3", "controller": 1}, worst_case=True, max=limit)
    assert (result.verdict, result.lower, result.upper) == (verdict, pytest.approx(8), math.inf)
    assert not attempts


def test_a_search_ends_sooner_under_a_looser_tolerance(monkeypatch):
    """The loop has its one pole at -(2 + (a - 0.3)²), so the least decay rate is 2, inside the range."""
    visits, counts = counted(monkeypatch, Explorer, "visit_member"), []
    spec = {"parameters": {"a": {"nominal": 0, "plus_minus": 1}}, "plant": "1/(s + 1 + (a - 0.3)^2)", "controller": 1}
    for tolerance in (0.001, 0.05):
        visits.clear()
        result = check("decay_rate", spec, worst_case="search", min=1, tolerance=tolerance)
        assert result.upper == pytest.approx(2, rel=tolerance)
        counts.append(len(visits))
    assert counts[1] < counts[0]


def test_a_delayed_loop_whose_phase_only_tends_to_a_half_turn_has_a_huge_gain_margin():
    """The first term's phase is 3 atan ω - 5 atan(ω/2), or -π + 7/ω far out. The second turns it by under 0.1/ω³."""
    result = check("gain_margin", {"plant": "((s + 1)^3 + 0.1*exp(-s))/(s + 2)^5", "controller": 1}, min=1000)
    assert (result.verdict, result.upper) == ("pass", math.inf)
