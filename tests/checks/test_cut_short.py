"""Rows whose time runs out midway. The clock is one that ticks each time it is read."""

from dataclasses import replace
from itertools import count
from types import SimpleNamespace

import pytest

import robustkit
from robustkit.numerics import clock
from robustkit.uncertain.margins import extremes
from tests.support import check

# By Routh's criterion k/(s + 1)^3 has the gain margin 8/k, and so 8/3 at worst.
LOOP = {"parameters": {"k": {"nominal": 2, "range": [1, 3]}}, "plant": "k/(s + 1)^3", "controller": 1}


def cut_after(monkeypatch, readings, name, **keys):
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=count().__next__))
    with clock.time_limit(1e6) as running:
        running.deadline = readings
        requirements = {"GM": {"check": "gain_margin", "min": 2}, "row": {"check": name, **keys}}
        return robustkit.verify(LOOP | {"requirements": requirements})["row"], running.ran_out


@pytest.mark.parametrize("readings", [0, 8, 16, 24, 32, 10_000])
def test_a_worst_margin_keeps_only_what_is_proved(monkeypatch, readings):
    result, ran_out = cut_after(monkeypatch, readings, "gain_margin", worst_case=True, min=2)
    assert result.lower <= 8 / 3 <= result.upper * (1 + 1e-9)
    assert result.verdict == "pass" or (ran_out and result.verdict == "inconclusive")


def test_an_unfinished_search_does_not_pass(monkeypatch):
    assert cut_after(monkeypatch, 0, "gain_margin", worst_case="search", min=3)[0].verdict == "inconclusive"


def test_samples_that_were_not_tried_are_undecided(monkeypatch):
    result, _ = cut_after(monkeypatch, 20, "probability", that="GM", samples=100, min=0.5)
    assert result.verdict == "inconclusive" and "Time ran out" in result.message


def test_a_quick_worst_margin_proves_just_its_limit(monkeypatch):
    least = extremes._proved_level
    monkeypatch.setattr(extremes, "_proved_level", lambda *given: least(*given[:-1], replace(given[-1], quick=True)))
    result = check("gain_margin", LOOP, worst_case=True, min=2)
    assert result.verdict == "pass" and result.lower == pytest.approx(2)
