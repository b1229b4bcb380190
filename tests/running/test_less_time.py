"""`--quick` and `--time-limit`. The clock is counted in calls, so that no test depends on the machine's speed."""

import itertools
import json
from types import SimpleNamespace

import pytest

import robustkit
from benchmarks.soundness.campaign import audit_fault
from robustkit.cli.main import main
from robustkit.numerics import clock
from robustkit.running import jobs

# k / (s + 1)³ is unstable from k = 8, so mu is the half-range over 4. T peaks at k's greatest value.
LAGS = {"parameters": {"k": {"nominal": 4, "plus_minus": 2}}, "plant": "k/(s + 1)^3", "controller": 1}
# Five lags a / (s + a) have a gain margin of 1 / cos(36°)⁵ = 2.885, whatever a is.
REPEATS = {
    "parameters": {"k": {"nominal": 2, "plus_minus": 0.4427}, "a": {"nominal": 1, "percent": 10}},
    "plant": "k*(a/(s + a))^5",
    "controller": 1,
}
MU = {"lags": (LAGS, 0.5), "repeats": (REPEATS, 0.4427 / 0.8854382)}


def asking(spec, **limits):
    return {**spec, "requirements": {"RS": {"check": "robust_stability", **limits}}}


@pytest.fixture
def ticks(monkeypatch):
    """Each look at the clock takes 1000 s."""
    counter = itertools.count(step=1000)
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=counter.__next__))


@pytest.mark.parametrize("name", MU)
@pytest.mark.parametrize(
    ("limits", "verdict"),
    [
        ({}, "pass"),
        ({"max": 0.4}, "fail"),
        ({"min": 0.4}, "pass"),
        ({"min": 0.6}, "fail"),
        ({"min": 0.3, "max": 0.7}, "pass"),
    ],
)
def test_quick_gives_the_verdict_with_a_true_bracket(name, limits, verdict):
    spec, mu = MU[name]
    report = robustkit.verify(asking(spec, **limits), quick=True)
    result = report["RS"]
    assert result.verdict == verdict and result.lower <= mu * (1 + 1e-6) and mu <= result.upper
    assert result.upper > 1.1 * result.lower  # no work went on narrowing
    assert not audit_fault(report, exact=False)


@pytest.mark.parametrize("name", MU)
def test_wherever_time_runs_out_the_bracket_holds(name, ticks):
    spec, mu = MU[name]
    seen = set()
    for looks in (1, 2, 4, 8, 16, 32, 64, 10**6):
        result = robustkit.verify(asking(spec), time_limit=1000 * looks)["RS"]
        assert result.lower <= mu * (1 + 1e-6) and mu <= result.upper and result.verdict != "fail"
        assert "ran out" in result.message or result.upper < 1.002 * result.lower
        seen.add((result.verdict, "ran out" in result.message))
    assert seen == {("inconclusive", True), ("pass", True), ("pass", False)}


def test_a_limit_that_is_not_reached_changes_nothing():
    assert robustkit.verify(asking(LAGS), time_limit=1e6).to_json() == robustkit.verify(asking(LAGS)).to_json()


def test_neither_a_quick_row_nor_one_cut_short_is_taken_from_the_cache(tmp_path, ticks):
    for options in ({"time_limit": 1000}, {"quick": True}):
        assert robustkit.verify(asking(LAGS), cache=tmp_path, **options)["RS"].upper > 0.9
    assert robustkit.verify(asking(LAGS), cache=tmp_path)["RS"].upper < 0.51


def test_work_that_never_looks_at_the_clock_is_interrupted(monkeypatch):
    def judge_for(row):
        def endless(*_):
            while True:
                sum(range(100))

        return endless if row.id == "RS" else honest(row)

    honest = jobs.judge_for
    monkeypatch.setattr(jobs, "judge_for", judge_for)
    spec = {**LAGS, "requirements": {"RS": {"check": "robust_stability"}, "NS": {"check": "nominal_stability"}}}
    report = robustkit.verify(spec, time_limit=0.01)
    assert report["RS"].verdict == "inconclusive" and "0.01 s ran out before anything" in report["RS"].message
    assert report["NS"].verdict == "pass"


@pytest.mark.parametrize("seconds", [0, -1, float("nan"), float("inf"), "60", True])
def test_a_bad_time_limit(seconds):
    with pytest.raises(ValueError, match="positive number of seconds"):
        robustkit.verify(asking(LAGS), time_limit=seconds)


def test_a_bad_time_limit_on_the_command_line(capsys):
    with pytest.raises(SystemExit, match="2"):
        main(["check", "spec.yaml", "--time-limit", "soon"])
    assert "'soon' is not a time" in capsys.readouterr().err


@pytest.mark.parametrize("option", [["--quick"], ["--time-limit", "1000"]])
def test_a_hurried_run_does_not_renew_the_baseline(tmp_path, capsys, option):
    spec, baseline = tmp_path / "spec.json", tmp_path / "baseline.json"
    spec.write_text(json.dumps({"robustkit": 1, **asking(LAGS)}))
    assert main(["check", str(spec), "--json", str(baseline), "--no-proofs"]) == 0
    before = baseline.read_bytes()
    assert main(["check", str(spec), "--baseline", str(baseline), "--json", str(baseline), *option]) == 0
    assert baseline.read_bytes() == before and "the baseline is kept" in capsys.readouterr().err
