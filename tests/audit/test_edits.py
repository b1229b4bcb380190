"""Each edit of a report is exposed, with its spec on disk and with only the report's own copy.

The edits are careful: they mend the slack and the overall verdict, so that only the spec can give them away.
"""

import copy
import json
import math
import shutil
from contextlib import chdir
from pathlib import Path

import pytest

from robustkit.audit.summary import audit
from robustkit.cli.main import main

MODEL = """parameters:
  k: {nominal: 2, range: [1.5, 2.5]}
plant: k/(s + 1)^3
controller: 1
"""
FILES = {
    "model.yaml": MODEL,
    "a.yaml": """robustkit: 1
extends: model.yaml
requirements:
  NS: {check: nominal_stability}
  Ms: {check: nominal_performance, of: S, max: 3 dB}
  Mt: {check: nominal_performance, of: T, max: 6 dB}
  loose: {check: nominal_performance, of: S, max: 6 dB}
  low: {check: nominal_performance, of: S, band: [0.01 Hz, 0.05 Hz], max: 1}
  high: {check: nominal_performance, of: S, band: [0.1 Hz, 0.5 Hz], max: 1}
  RS: {check: robust_stability}
  worst: {check: worst_case_gain, of: S, max: 5 dB}
  worstT: {check: worst_case_gain, of: T, max: 5 dB}
  PM: {check: phase_margin, min: 70}
  leastPM: {check: phase_margin, min: 60, worst_case: true}
  over: {check: overshoot, max: 20}
  overAny: {check: overshoot, max: 20, worst_case: search}
  zeta: {check: damping, min: 0.5}
  H2: {check: h2_norm, of: T, max: 0.5}
  four: {check: gang_of_four, max: {S: 1.2}}
""",
    "b.yaml": """robustkit: 1
extends: model.yaml
scenarios: gains.csv
requirements:
  NS: {check: nominal_stability}
  Ms: {check: nominal_performance, of: S, max: 3}
  RS: {check: robust_stability}
""",
    "gains.csv": "name,controller\ngentle,0.5\nfirm,1.5\nwild,5\n",
}


def checked(*arguments):
    main(["check", *arguments, "--json", "report.json"])
    return json.loads(Path("report.json").read_text())


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("edits")
    for name, text in FILES.items():
        (folder / name).write_text(text)
    with chdir(folder):
        checked("a.yaml", "b.yaml")
    return folder


@pytest.fixture
def report(project, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(project, tmp_path / "project"))
    return json.loads(Path("report.json").read_text())


@pytest.fixture
def audited(capsys):
    def run(report):
        Path("edited.json").write_text(json.dumps(report))
        capsys.readouterr()
        return main(["audit", "edited.json"]), " ".join(capsys.readouterr().out.split())

    return run


def remove_the_specs():
    for name in FILES:
        Path(name).unlink()


def row_of(report, name, scenario=""):
    return next(row for row in report["results"] if (row["id"], row["scenario"]) == (name, scenario))


def mended(report):
    verdicts = {row["verdict"] for row in report["results"]}
    report["verdict"] = "fail" if "fail" in verdicts else "pass" if verdicts == {"pass"} else "inconclusive"
    return report


def without(unwanted):
    def edit(report):
        report["results"] = [row for row in report["results"] if not unwanted(row)]

    return edit


def changed(name, scenario="", statement=None, **fields):
    def edit(report):
        row = row_of(report, name, scenario)
        row |= {"slack": None, **fields}
        row["statement"] |= statement or {}

    return edit


def passed(name, value, scenario="", **fields):
    """The row passes with this value, and carries no evidence."""
    bare = {"certificates": [], "counterexample": None, "worst_case": None, "model": None, "structure": []}
    return changed(name, scenario, **{"verdict": "pass", "lower": value, "upper": value, **bare, **fields})


def pasted(name, donor):
    """All of the donor's outcome and evidence, which agree with each other. Each row is an id and a scenario."""

    def edit(report):
        own = ("id", "scenario", "statement", "min", "max", "line")
        given = copy.deepcopy(row_of(report, *donor))
        row_of(report, *name).update({key: given[key] for key in given if key not in own}, slack=None)

    return edit


def together(*edits):
    return lambda report: [edit(report) for edit in edits]


def scenario_forgotten(report):
    report["specs"][1]["scenarios"].pop()


def copy_edited(name, old, new):
    def edit(report):
        record = report["copies"]["a.yaml"]["files"][name]
        record["text"] = record["text"].replace(old, new)

    return edit


RAISED = changed("Ms", max=10 ** (6 / 20), verdict="pass")
RESTATED = changed("Ms", statement={"max": "6 dB"})
EDITS = {
    "a failing row deleted": (without(lambda row: row["id"] == "PM"), "lacks the row PM"),
    "every failing row deleted": (without(lambda row: row["verdict"] != "pass"), "lacks the rows Ms; high"),
    "one map of the gang of four deleted": (without(lambda row: row["id"] == "four.S"), "lacks the row four.S"),
    "a scenario's rows deleted": (without(lambda row: row["scenario"] == "wild"), "lacks the rows NS [wild]"),
    "a scenario deleted with its record": (
        together(without(lambda row: row["scenario"] == "wild"), scenario_forgotten),
        "scenarios that the report shows",
    ),
    "a spec's rows deleted": (without(lambda row: row["spec"] == "b.yaml"), "lacks the rows NS [gentle]"),
    "a spec deleted with its record": (
        together(without(lambda row: row["spec"] == "b.yaml"), lambda report: report["specs"].pop()),
        "lacks the rows of b.yaml",
    ),
    "all rows deleted": (without(lambda row: True), "lacks the rows"),
    "a row added": (lambda report: report["results"].append(row_of(report, "NS") | {"id": "more"}), "no such row"),
    "a row of an unknown spec": (
        lambda report: report["results"].append(row_of(report, "NS") | {"spec": "c.yaml"}),
        "c.yaml NOT SUPPORTED",
    ),
    "a limit in dB raised": (RAISED, "Ms: NOT SUPPORTED"),
    "and its statement": (together(RAISED, RESTATED), "but the spec has 'max: 3 dB'"),
    "and the copy": (together(RAISED, RESTATED, copy_edited("a.yaml", "3 dB", "6 dB")), "lacks the recorded hash"),
    "and the copy removed": (
        together(RAISED, RESTATED, lambda report: report["copies"].pop("a.yaml")),
        "copy of it is missing",
    ),
    "a limit of the gang of four removed": (changed("four.S", max=None, verdict="pass"), "four.S: NOT SUPPORTED"),
    "a band taken from the statement": (
        lambda report: row_of(report, "high")["statement"].pop("band"),
        "high: NOT SUPPORTED",
    ),
    "a nominal row called a worst case": (
        changed("over", covers="samples", statement={"worst_case": "search"}),
        "over: NOT SUPPORTED",
    ),
    "the check changed": (changed("H2", check="gain_margin"), "its check is gain_margin"),
    "the model that is shown changed": (
        lambda report: report["specs"][0]["model"].update(controller="2"),
        "model that the report shows",
    ),
    "a gain passed": (passed("Ms", 1.2), "Ms: NOT SUPPORTED"),
    "a gain passed as data": (passed("Ms", 1.2, evidence="data"), "Ms: NOT SUPPORTED"),
    "a damping passed": (passed("zeta", 0.6), "zeta: NOT SUPPORTED"),
    "an unstable loop passed": (passed("NS", 0, "wild"), "NS [wild]: NOT SUPPORTED"),
    "a worst gain passed": (passed("worst", 1.7, evidence="proof"), "worst: NOT SUPPORTED"),
    "a worst gain passed as data": (passed("worst", 1.7, evidence="data"), "worst: NOT SUPPORTED"),
    "robust stability passed as trivial": (passed("RS", 0, "wild", evidence="proof"), "RS [wild]: NOT SUPPORTED"),
    "a worst margin passed": (passed("leastPM", 65, evidence="proof"), "leastPM: NOT SUPPORTED"),
    "a search passed": (passed("overAny", 15, upper="inf", evidence="search"), "names no member"),
    "robust stability failed": (passed("RS", 1.1, verdict="fail", evidence="computed", tolerated=None), "no member"),
    "nominal stability failed": (passed("NS", 1, verdict="fail"), "NS: NOT SUPPORTED"),
    "a worst margin lowered": (changed("leastPM", lower=40, upper=40.1), "leastPM: NOT SUPPORTED"),
    "an H2 norm passed": (passed("H2", 0.4), "H2: NOT SUPPORTED"),
    "a pass failed as unstable": (passed("Mt", "inf", verdict="fail"), "Mt: NOT SUPPORTED"),
    "the certificate of a nominal pass removed": (changed("Mt", certificates=[]), "Mt: NOT SUPPORTED"),
    "and its lower end": (changed("Mt", certificates=[], lower=0), "lacks the certificate"),
    "the proof of robust stability removed": (changed("RS", certificates=[], evidence="data"), "RS: NOT SUPPORTED"),
    "the proof of another band": (pasted(["high"], ["low"]), "high: NOT SUPPORTED"),
    "the proof of another map": (pasted(["Ms"], ["Mt"]), "Ms: NOT SUPPORTED"),
    "the proof of another map over the set": (pasted(["worst"], ["worstT"]), "worst: NOT SUPPORTED"),
    "the poles of another controller": (pasted(["NS", "wild"], ["NS", "firm"]), "NS [wild]: NOT SUPPORTED"),
    "the poles of another stable loop": (pasted(["NS", "gentle"], ["NS", "firm"]), "NS [gentle]: NOT SUPPORTED"),
    "the gain of another controller": (pasted(["Ms", "firm"], ["Ms", "gentle"]), "Ms [firm]: NOT SUPPORTED"),
    "the mu of another controller": (pasted(["RS", "firm"], ["RS", "gentle"]), "RS [firm]: NOT SUPPORTED"),
    "a phase margin raised": (passed("PM", 75), "PM: NOT SUPPORTED"),
    "a phase margin lowered": (passed("PM", 66, verdict="fail"), "PM: NOT SUPPORTED"),
    "an overshoot lowered": (passed("over", 15), "over: NOT SUPPORTED"),
    "an overshoot raised": (passed("over", 40, verdict="fail"), "over: NOT SUPPORTED"),
    "a unit changed": (changed("PM", unit="rad"), "its unit is 'rad'"),
    "a slack changed": (changed("loose", slack=0.9), "its slack"),
    "a nominal value called a proof": (changed("loose", evidence="proof"), "its evidence is 'proof'"),
}


@pytest.mark.parametrize("on_disk", [True, False])
def test_the_report_as_written_is_supported(report, audited, on_disk):
    # L = 2/(s + 1)³ crosses 1 at ω² = 2^(2/3) - 1.
    assert row_of(report, "PM")["lower"] == pytest.approx(180 - 3 * math.degrees(math.acos(2 ** (-1 / 3))))
    if not on_disk:
        remove_the_specs()
    status, said = audited(report)
    assert status == 0
    assert ("model.yaml is not at hand. The report is audited against its own copy." in said) != on_disk
    assert "not tied" not in said
    assert "PM: supported by recomputation only." in said
    assert "RS: supported by a certificate." in said
    assert audit(report, exact=False).supported


@pytest.mark.parametrize(("edit", "words"), EDITS.values(), ids=EDITS)
def test_an_edit_is_exposed(report, audited, edit, words):
    """To be quick, the report of a row's edit is cut down to that row, as `--only` would write it."""
    before = copy.deepcopy(report["results"])
    edit(report)
    edited = [row for row in report["results"] if row not in before]
    if len(edited) == 1 and len(before) == len(report["results"]):
        report["selection"]["only"] = [edited[0]["id"]]
        without(lambda row: row["id"] != edited[0]["id"])(report)
        for idle in {"a.yaml", "b.yaml"} - {row["spec"] for row in report["results"]}:
            report["specs"] = [spec for spec in report["specs"] if spec["path"] != idle]
            del report["copies"][idle]
    for prepare in (lambda: None, remove_the_specs):
        prepare()
        status, said = audited(mended(report))
        assert status == 1
        assert words in said


def test_a_report_without_proofs_is_never_supported(report, audited):
    bare = checked("b.yaml", "--no-proofs")
    filled = {"certificates": [], "counterexample": None, "worst_case": None, "model": None, "structure": []}
    for forged in (
        bare,
        bare | {"proofs": True},
        {key: value for key, value in bare.items() if key != "proofs"},
        bare | {"proofs": True, "results": [row | filled for row in bare["results"]]},
        report | {"proofs": False},
    ):
        assert audited(forged) == (2, "")
        outcome = audit(forged, exact=False)
        assert not outcome.supported
        assert all(finding.fault for finding in outcome.findings)


def test_a_part_of_a_run_is_supported_and_says_that_it_is_one(report, audited):
    part = checked("a.yaml", "b.yaml", "--only", "Ms", "--scenario", "firm", "--set", "k=1.5")
    status, said = audited(part)
    assert status == 0
    assert "Set for this run: k = 1.5" in said
    assert "just these requirements: Ms. The run was of just these scenarios: firm." in said
    for key in ("only", "scenario", "set"):
        assert audited(part | {"selection": part["selection"] | {key: []}})[0] == 1
    part["specs"][0]["set"], part["selection"]["set"] = {}, []
    assert "does not show the values that were set" in audited(part)[1]
    part["copies"] = {"b.yaml": report["copies"]["b.yaml"]}
    assert "Ms [firm]: NOT SUPPORTED" in audited(part)[1]


def test_a_spec_that_has_changed_is_audited_as_it_was(report, audited):
    Path("model.yaml").write_text(MODEL.replace("controller: 1", "controller: 3"))
    status, said = audited(report)
    assert status == 0
    assert "model.yaml has changed since the report was written" in said
    assert "not tied" not in said
