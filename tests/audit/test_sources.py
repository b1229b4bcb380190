"""Where the audit finds a spec and its model files, and what it says when it cannot."""

import json
import shutil
from pathlib import Path

import control
import numpy as np
import pytest

import robustkit
from robustkit.audit.findings import Status
from robustkit.audit.summary import audit
from robustkit.cli.main import main
from robustkit.spec import copies
from tests.audit.test_audit import places_in
from tests.support import ROOT

LAG = '{"A": [[-1]], "B": [[1]], "C": [[1]], "D": [[0]]}'
PEAK = {"check": "nominal_performance", "of": "T", "max": "0 dB"}
PROVED, UNTIED = Status.CERTIFIED, Status.NOT_TIED


@pytest.fixture(autouse=True)
def inside(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("G.json").write_text(LAG)


def report_of(spec, **options):
    return json.loads(robustkit.verify(spec, **options).to_json())


def statuses(report):
    outcome = audit(report, exact=False)
    assert not any(each.faults for each in outcome.specs)
    return [finding.status for finding in outcome.findings]


@pytest.mark.parametrize(
    ("spoil", "words"),
    [(Path.unlink, "is not at hand"), (lambda path: path.write_text(LAG.replace("-1", "-2")), "has changed")],
)
def test_only_rows_that_need_a_lost_model_file_are_not_tied(spoil, words, capsys):
    scenarios = {"typed": {}, "stored": {"plant": {"file": "G.json"}}}
    requirements = {"plain": PEAK, "weighted": PEAK | {"weight": {"file": "G.json"}}}
    report = report_of({"plant": "1/(s + 3)", "controller": 1, "scenarios": scenarios, "requirements": requirements})
    assert statuses(report) == [PROVED] * 4
    spoil(Path("G.json"))
    assert statuses(report) == [PROVED, UNTIED, UNTIED, UNTIED]
    assert not audit(report, exact=False).supported
    Path("r.json").write_text(json.dumps(report))
    assert main(["audit", "r.json"]) == 0
    assert f"plain [stored]: not tied to the spec: 'G.json' {words}" in " ".join(capsys.readouterr().out.split())
    report["results"][2] |= {"max": 2.0, "slack": None}
    assert statuses(report)[2] is Status.NOT_SUPPORTED


@pytest.mark.parametrize("form", [str, Path])
def test_a_file_with_an_absolute_path_is_found_from_another_folder(form, tmp_path, monkeypatch):
    report = report_of({"plant": {"file": form(tmp_path / "G.json")}, "controller": 1, "requirements": {"T": PEAK}})
    Path("elsewhere").mkdir()
    monkeypatch.chdir("elsewhere")
    assert audit(report, exact=False, near=[tmp_path]).supported


def test_a_project_that_was_moved_is_found_beside_its_report(tmp_path):
    Path("old/specs").mkdir(parents=True)
    Path("G.json").rename("old/G.json")
    Path("old/specs/a.yaml").write_text(
        f"robustkit: 1\nplant: {{file: ../G.json}}\nrequirements: {{T: {json.dumps(PEAK)}}}\ncontroller: 1"
    )
    report = report_of("old/specs/a.yaml")
    Path("new").mkdir()
    shutil.move("old", "new")
    assert statuses(report) == [UNTIED]
    assert audit(report, exact=False, near=[tmp_path / "new"]).supported


def test_python_objects_are_tied_with_no_file_unless_they_are_too_large(monkeypatch):
    plants = [control.tf(1, [1, 1]), control.ss(-2, 1, 1, 0), "1/(s + 3)"]
    spec = {"plant": 1, "controller": 1, "sweep": {"plant": plants}, "requirements": {"T": PEAK}}
    report = report_of(spec, overrides={"controller": np.array([[2.0]])})
    assert statuses(report) == [PROVED] * 3
    report["copies"]["<dict>"]["objects"][1]["A"]["real"] = [-2.5]
    assert "lacks the recorded hash" in audit(report, exact=False).specs[0].faults[0]
    monkeypatch.setattr(copies, "MAX_NUMBERS", 2)
    assert statuses(report_of(spec)) == [UNTIED, UNTIED, PROVED]


def test_each_scenario_has_its_own_design():
    spec = {
        "plant": {"A": "a", "B": 1},
        "controller": {"design": "lqr", "Q": 1, "R": 1},
        "sweep": {"a": [1, 2]},
        "requirements": {"decay": {"check": "decay_rate", "min": 1}},
    }
    report = report_of(spec)
    assert statuses(report) == [PROVED] * 2
    first, second = report["specs"][0]["scenarios"]
    first["derived"] = second["derived"]
    assert statuses(report) == [Status.NOT_SUPPORTED, PROVED]


def test_a_scenario_that_could_not_be_checked_claims_nothing():
    scenarios = {"good": {}, "singular": {"a": 0}}
    spec = {"parameters": {"a": 1}, "plant": "1/a/(s + 1)", "controller": 1, "scenarios": scenarios}
    assert statuses(report_of(spec | {"requirements": {"T": PEAK}})) == [PROVED, Status.NO_CLAIM]


def test_a_delay_that_only_other_members_have_excuses_the_certificate_of_small_gain():
    parameters = {"k": {"nominal": 0, "range": [0, 0.1]}, "g": {"nominal": 1, "percent": 5}}
    spec = {"parameters": parameters, "plant": "(g + k*exp(-s))/(s + 2)", "controller": 1}
    assert statuses(report_of(spec | {"requirements": {"SG": {"check": "small_gain"}}})) == [Status.RECOMPUTED]


def test_damage_to_the_record_of_a_spec_is_never_taken_for_a_crash():
    spec = {
        "plant": control.ss(1, 1, 1, 0),
        "controller": {"design": "lqr", "Q": 1, "R": 1},
        "scenarios": {"one": {"NS": {"max": 0}}},
        "requirements": {"NS": {"check": "nominal_stability"}},
    }
    report, refused = report_of(spec), 0
    places = [*places_in(report["specs"]), *places_in(report["copies"])]
    for number, (parent, key) in enumerate(places):
        kept = parent[key]
        for wrong in (None, "x", [], {}, 7, [[1], []])[number % 2 :: 2]:
            parent[key] = wrong
            Path("r.json").write_text(json.dumps(report))
            status = main(["audit", "r.json"])
            assert status in (0, 1, 2), (key, wrong)
            refused += status == 1
        parent[key] = kept
    assert refused > 50


def test_a_report_of_the_first_release_is_tied_only_where_its_spec_is(capsys):
    shutil.copy(ROOT / "tests/release/report.json", "old.json")
    assert main(["audit", "old.json"]) == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "'robust.yaml' is not at hand, so no row is tied to the spec" in said
    assert "supported" not in said
    shutil.copytree(ROOT / "tests/release/specs", "specs")
    old = json.loads(Path("old.json").read_text())
    assert audit(old, exact=False).supported
    del old["results"][-1]
    assert audit(old, exact=False).refuted
