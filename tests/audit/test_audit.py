"""The audit accepts true reports, and names the row of each forgery."""

import copy
import json
import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given

import robustkit
from robustkit.audit.forms import HermitianForm, System
from robustkit.audit.proofs import balls, cover, poles
from robustkit.audit.rows import audit_row
from robustkit.audit.table import TABLE
from robustkit.checks.registry import CHECKS
from robustkit.cli.main import main
from robustkit.report.stored import normalised
from tests.support import ROOT, seeds

SPEC = """robustkit: 1
parameters:
  k: {nominal: 4, range: [3, 5.5]}
plant: k/(s + 1)^3
controller: 1
uncertainty:
  lag: {kind: input_multiplicative, weight: 0.1*s/(s + 1)}
requirements:
  NS: {check: nominal_stability}
  NP: {check: nominal_performance, of: S, max: 4}
  RS: {check: robust_stability}
  worst: {check: worst_case_gain, of: T, max: 2}
  RP: {check: robust_performance, of: S, weight: 0.3}
  zeta: {check: damping, min: 0.1}
  disk: {check: disk_margin, min: 0.1}
  PM: {check: phase_margin, min: 20}
  share: {check: probability, that: NP, samples: 20, min: 0.1}
"""


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    spec = tmp_path_factory.mktemp("audit") / "lag.yaml"
    spec.write_text(SPEC)
    return json.loads(robustkit.verify(spec).to_json())


@pytest.fixture
def audit(tmp_path, capsys):
    def run(report, *flags):
        (tmp_path / "report.json").write_text(json.dumps(report))
        capsys.readouterr()
        return main(["audit", str(tmp_path / "report.json"), *flags]), " ".join(capsys.readouterr().out.split())

    return run


def test_a_true_report_is_supported_and_says_what_was_checked(original, audit):
    status, said = audit(original, "--exact")
    assert status == 0
    proved = "Verified: stability, upper end, perturbation, lower end. Its proof holds in exact arithmetic."
    assert f"RS: supported by a certificate. {proved} Second opinion: limits, stability of members," in said
    assert "PM: supported by recomputation only. Second opinion: limits, stability, value." in said
    assert said.endswith("8 supported by a certificate, 1 supported by recomputation only")


def scaled(row, factor, *keys):
    row |= {key: row[key] * factor for key in keys}


def pieces(row):
    return row["certificates"][0]["pieces"]


def shrunk_level(row):
    """A forgery that is consistent in everything but the inequality."""
    scaled(row, 0.9, "lower", "upper")
    row["certificates"][0]["level"] *= 0.9
    row["worst_case"] = None if row["check"] == "nominal_performance" else row["worst_case"]
    for piece in row["certificates"][0].get("pieces", ()):
        piece["radii"] = [radius / 0.8999 for radius in piece["radii"]]


FORGERIES = [
    ("RS", lambda row: scaled(row, 0.99, "lower", "upper"), "tighter than the level"),
    ("NP", lambda row: scaled(row, 0.99, "lower", "upper"), "tighter than the level"),
    ("NP", lambda row: scaled(row, 1.01, "lower", "upper"), "more than is attained"),
    ("disk", lambda row: scaled(row, 1.01, "lower", "upper"), "tighter than the level"),
    ("zeta", lambda row: scaled(row, 1.01, "lower", "upper"), "its poles give"),
    ("share", lambda row: scaled(row, 1.01, "lower"), "narrower than its counts"),
    ("share", lambda row: row.update(certificates=[]), "lacks its counts"),
    ("worst", lambda row: scaled(row, 1.1, "lower", "upper"), "gives a gain of only"),
    ("RP", lambda row: row.update(tolerated=0.1) or scaled(row, 1.1, "lower", "upper"), "outside"),
    ("RS", lambda row: scaled(row, 1.1, "tolerated"), "tolerate more"),
    ("RS", lambda row: pieces(row).pop(len(pieces(row)) // 2), "has a gap"),
    ("RP", lambda row: pieces(row).pop(), "has a gap"),
    ("RS", lambda row: row["certificates"][0].update(band=[0, 1]), "leaves out some frequencies"),
    ("RS", lambda row: row.update(certificates=[]), "carries no certificate"),
    ("worst", lambda row: row["certificates"].pop(0), "no certificate proves its performance"),
    ("RS", shrunk_level, "its inequality"),
    ("NP", shrunk_level, "its inequality"),
    ("RS", lambda row: pieces(row)[0]["D"][0][0].__setitem__(0, -1), "not positive definite"),
    ("RS", lambda row: pieces(row)[0]["G"][1][0].__setitem__(0, 1e-9), "has a G but is not real"),
    ("RS", lambda row: row["certificates"][0]["system"]["A"][0].__setitem__(0, 50), "M is not stable"),
    ("RS", lambda row: pieces(row)[0].pop("D"), "damaged"),
    ("worst", lambda row: row["counterexample"]["parameters"].update(k=5.51), "k = 5.51, which is outside the set"),
    ("worst", lambda row: row["counterexample"]["blocks"]["lag"].update(D=[[1.01]]), "norm that is outside the set"),
    ("worst", lambda row: row["counterexample"]["blocks"]["lag"].update(A=[[1.0]]), "'lag' is not stable"),
    ("worst", lambda row: row["counterexample"]["parameters"].update(k=4), "gives a gain of only"),
    ("RS", lambda row: row["worst_case"]["parameters"].update(k=4), "does not destabilise"),
    ("worst", lambda row: row.update(verdict="pass"), "has a counterexample, but does not fail"),
    ("worst", lambda row: row.update(verdict="pass", lower=1, upper=1, certificates=[]), "carries no certificate"),
    ("NS", lambda row: row.update(verdict="fail"), "its verdict is fail"),
    ("PM", lambda row: row.update(verdict="fail"), "its verdict is fail"),
    ("worst", lambda row: row.update(verdict="pass", max=99), "its requirement says 2"),
    ("NS", lambda row: row["certificates"][0]["A"][0].__setitem__(0, "9"), "unstable poles"),
]


@pytest.mark.parametrize("flags", [(), ("--exact",)])
@pytest.mark.parametrize(("name", "forge", "words"), FORGERIES)
def test_a_forgery_is_named(original, audit, name, forge, words, flags):
    row = copy.deepcopy(next(row for row in original["results"] if row["id"] == name))
    forge(row)
    alone = {"results": [row], "verdict": row["verdict"], "selection": {"only": [name]}}
    status, said = audit(original | alone, *flags)
    assert status == 1
    assert f"{name}: NOT SUPPORTED" in said
    assert words in said


@pytest.mark.parametrize("flags", [(), ("--exact",)])
def test_a_piece_stretched_past_its_band_is_named(audit, flags):
    report = json.loads(robustkit.verify(ROOT / "specs/distillation.yaml", only=["RP"]).to_json())
    row = report["results"][0]
    first, *others = pieces(row)
    assert others
    row["certificates"][0]["pieces"] = [{**first, "band": [0, "inf"]}]
    status, said = audit(report, *flags)
    assert status == 1
    assert "its inequality" in said


def test_a_side_with_no_certificate_is_not_judged_by_the_others(audit):
    row = {"check": "loop_gain", "band": [0, 2], "min": 0.1, "max": 20}
    report = robustkit.verify({"plant": "1/s", "controller": 1, "requirements": {"L": row}})
    assert audit(json.loads(report.to_json()))[0] == 0


def test_the_overall_verdict_is_checked(original, audit):
    assert audit({**original, "verdict": "pass"})[0] == 1


def test_it_says_when_the_spec_has_changed(tmp_path, audit):
    spec = tmp_path / "a.yaml"
    spec.write_text("robustkit: 1\nplant: 1/(s + 2)\nrequirements: {peak: {check: nominal_performance}}")
    report = json.loads(robustkit.verify(spec).to_json())
    assert "Warning" not in audit(report)[1]
    spec.write_text(spec.read_text().replace("2", "3"))
    assert "a.yaml has changed" in audit(report)[1]
    assert audit(json.loads(robustkit.verify(spec).to_json(proofs=False)))[0] == 2


BRANCHING = {
    "parameters": {name: {"nominal": 1.5, "plus_minus": 0.4} for name in "ab"},
    "plant": "1/(s^3 + (1 + a + b)*s^2 + (1 + a + b)*s - 0.99 + 4*a + 4*b + 2*a*b)",
    "requirements": {"RS": {"check": "robust_stability"}},
}
SAMPLED = {
    "sample_time": 0.1,
    "parameters": {"a": {"nominal": 1, "percent": 30}},
    "plant": "1/(s + a)",
    "controller": 3,
    "uncertainty": {"d": {"kind": "additive", "weight": 0.1}},
    "requirements": {
        "RS": {"check": "robust_stability"},
        "L": {"check": "loop_gain", "band": [0, 1], "min": 1, "max": 9},
    },
}


@pytest.mark.parametrize(
    "spec",
    [BRANCHING, SAMPLED, "specs/saturation.yaml", "specs/satellite.yaml", "tests/cases/classical/uncertain_delay.yaml"],
    ids=["split boxes", "sampled", "time-varying", "diagonal", "delay"],
)
def test_other_kinds_of_proof_hold_exactly(spec, audit):
    report = json.loads(robustkit.verify(ROOT / spec if isinstance(spec, str) else spec).to_json())
    status, said = audit(report, "--exact")
    assert status == 0, said
    assert "upper end" in said
    if spec is BRANCHING:
        row = report["results"][0]
        pieces(row).remove(next(piece for piece in pieces(row) if any(piece["centres"])))
        assert "has a gap" in audit(report)[1]


def test_exact_arithmetic_reaches_twenty_four_states(audit):
    modes = " + ".join(f"0.01/(s^2 + 0.1*s + {k**2})" for k in range(1, 13))
    spec = {"plant": modes, "controller": 1, "uncertainty": {"d": {"kind": "input_multiplicative", "weight": 0.5}}}
    report = json.loads(robustkit.verify({**spec, "requirements": {"RS": {"check": "robust_stability"}}}).to_json())
    assert len(report["results"][0]["model"]["M"]["A"]) == 24
    assert "holds in exact arithmetic" in audit(report, "--exact")[1]


@pytest.mark.parametrize(("level", "holds"), [(1.0, False), (math.nextafter(1.0, 2), True)])
def test_balls_tell_one_unit_in_the_last_place_at_a_very_narrow_peak(level, holds):
    """d s / (s² + d s + 1) reaches exactly 1, at 1 rad/s."""
    d = 2.0**-40
    system = System(np.array([[0, 1], [-1, -d]]), np.array([[0], [d]]), np.array([[0, 1.0]]), np.zeros((1, 1)))
    assert (
        balls.holds_on(HermitianForm.of_gain(system.under_its_input(), 1, level), (0, math.inf), stable=True) == holds
    )


@given(seeds)
def test_routh_agrees_with_eigenvalues(seed):
    random = np.random.default_rng(seed)
    A = random.normal(size=(size := random.integers(1, 7), size))
    shifted, shrunk = A - 1.5 * np.eye(size), A / 2
    assert poles.is_stable(shifted) == (np.linalg.eigvals(shifted).real.max() < 0)
    assert poles.is_stable(shrunk, discrete=True) == (np.abs(np.linalg.eigvals(shrunk)).max() < 1)


def test_a_gap_of_one_float_is_found():
    wanted = np.array([[0, math.inf], [-1, 1]])
    for start, covered in ((0.5, True), (math.nextafter(0.5, 1), False)):
        boxes = np.array([[[0, 2], [-1, 1]], [[2, math.inf], [-1, 0.5]], [[2, math.inf], [start, 1]]])
        assert (cover._gap(wanted, boxes) is None) == covered


def test_the_command_loads_no_optimiser(original, tmp_path):
    (tmp_path / "r.json").write_text(json.dumps(original))
    code = "import sys; from robustkit.cli.main import main; main(['audit', 'r.json']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True).stdout.split()
    assert "robustkit.audit.proofs.balls" in loaded
    assert not {"robustkit.mu", "robustkit.checks", "cvxpy", "scipy.optimize"} & set(loaded)


def test_cuts_that_differ_in_the_last_place_leave_no_false_gap():
    a, b, c = (0.5 + k * 2.0**-53 for k in range(3))
    boxes = np.array([[[0, 2], [-1, c]], [[0, 1], [a, 1]], [[1, 2], [b, 1]]])
    assert cover._gap(np.array([[0.0, 2], [-1, 1]]), boxes) is None


@pytest.mark.parametrize("name", sorted(CHECKS.keys() | TABLE.keys()))
def test_the_table_agrees_with_each_check(name):
    assert name in TABLE, "give the check an entry in robustkit/audit/table.py"
    check, entry = CHECKS[name], TABLE[name]
    default = check.default and (check.default.min, check.default.max)
    assert (entry.strict, entry.covers, entry.default) == (check.strict, check.covers, default)
    assert (entry.unit, bool(entry.parts)) == (check.unit, bool(check.parts))


def test_a_check_that_the_table_lacks_is_not_supported(original, audit, monkeypatch):
    monkeypatch.delitem(TABLE, "phase_margin")
    status, said = audit(original)
    assert status == 1
    assert "PM: NOT SUPPORTED: this release has no entry for its check 'phase_margin'" in said


@pytest.mark.parametrize(("low", "high", "verdict"), [(0.1, 9, "pass"), (0.6, 9, "fail"), (0.1, 1, "fail")])
def test_two_limits_on_two_crossovers(audit, low, high, verdict):
    """|2.5 s/(s + 1)²| is 1 at 0.5 and 2 rad/s."""
    row = {"check": "crossover_frequency", "min": low, "max": high}
    report = json.loads(
        robustkit.verify({"plant": "2.5*s/(s + 1)^2", "controller": 1, "requirements": {"w": row}}).to_json()
    )
    assert report["verdict"] == verdict
    assert audit(report)[0] == 0
    report["verdict"] = report["results"][0]["verdict"] = "fail" if verdict == "pass" else "pass"
    assert audit(report)[0] == 1


def places_in(value):
    """Each object or list with each of its keys. Of a list of numbers, rows or pieces, just the first entry."""
    if isinstance(value, dict):
        keys = list(value)
    else:
        keys = range(
            len(value) if value and isinstance(value[0], dict) and "centres" not in value[0] else len(value[:1])
        )
    for key in keys:
        yield value, key
        if isinstance(value[key], dict | list):
            yield from places_in(value[key])


@pytest.mark.parametrize("name", ["NS", "NP", "worst", "share"])
def test_damage_anywhere_is_never_taken_for_a_crash(original, name):
    row = copy.deepcopy(next(row for row in original["results"] if row["id"] == name))
    for certificate in row["certificates"]:
        del certificate.get("pieces", [])[1:]  # to keep it fast
    damaged = 0
    for number, (parent, key) in enumerate(list(places_in(row))):
        kept = parent[key]
        for wrong in (None, "x", [], {}, 0, [[1], []])[number % 3 :: 3]:
            parent[key] = wrong
            try:
                (read,) = normalised({"results": [row]})["results"]
            except (AttributeError, KeyError, TypeError, ValueError):  # which `read_report` reports as bad input
                continue
            damaged += "its evidence is damaged" in audit_row(read, exact=False).fault
        parent[key] = kept
    assert damaged > 10


@pytest.mark.parametrize(
    ("model", "keys", "value"),
    [
        # With k fixed at 2, |S|² = (1 + x)³/((3 - 3x)² + x (3 - x)²) peaks at x = ω² = 1.5, where |S| = 5/3.
        ({"plant": "2*a/(s + 1)^3", "scenarios": {"fixed": {"a": 1}}}, {"of": "S"}, 5 / 3),
        # It is greatest at a = 0 and at the band's start; there the map has a pole at 0.
        ({"plant": "1/(s + a)", "controller": 3}, {"of": "plant", "band": [1, 2]}, 1),
        # For a below 0 the weight is unstable, and the loop does not cancel its pole.
        ({"plant": "1/(s + 1)"}, {"of": "S", "weight": "1/(s + a)", "band": [2, 10]}, math.inf),
        # S(0) is not 0 unless a is.
        (
            {"parameters": {"a": {"nominal": 0, "range": [0, 0.1]}}, "plant": "1/(s + 1)", "controller": "1/(s + a)"},
            {"of": "S", "weight": "1/s"},
            math.inf,
        ),
    ],
    ids=["nothing uncertain", "open loop on a band", "uncertain weight on a band", "infinite"],
)
def test_unusual_worst_case_gains_are_supported(audit, model, keys, value):
    spec = {"parameters": {"a": {"nominal": 1, "range": [-0.5, 2]}}, "controller": 1, **model}
    report = robustkit.verify(spec | {"requirements": {"gain": {"check": "worst_case_gain", "max": 5, **keys}}})
    assert report["gain"].lower == pytest.approx(value, rel=1e-3)
    status, said = audit(json.loads(report.to_json()))
    assert status == 0, said
