"""Scenarios, sweeps and `extends`. The loop 1/(s (mass s + 2)) under a gain has damping 1/sqrt(gain mass)."""

import numpy as np
import pytest

import robustkit
from robustkit.cli.main import main

BASE = {
    "parameters": {"mass": 1, "gain": 4},
    "plant": "1/(s*(mass*s + 2))",
    "controller": "gain",
    "requirements": {"zeta": {"check": "damping", "min": 0.4}},
}
TEXT = """robustkit: 1
parameters: {mass: 1, gain: 4}
plant: 1/(s*(mass*s + 2))
controller: gain
requirements:
  zeta: {check: damping, min: 0.4}
"""


def values(spec, **options):
    report = robustkit.verify({**BASE, **spec} if isinstance(spec, dict) else spec, **options)
    return {result.scenario: pytest.approx(result.lower) for result in report.results}


def test_each_named_scenario_meets_each_point_of_the_sweep():
    found = values({"scenarios": {"cruise": {"gain": 1}, "agile": {}}, "sweep": {"mass": [1, 4.0]}})
    assert found == {"cruise, mass=1": 1, "cruise, mass=4": 0.5, "agile, mass=1": 0.5, "agile, mass=4": 0.25}


def test_expressions_follow_the_scheduling_variable():
    scheduled = {"parameters": {"mass": "2*load", "gain": "4/mass"}, "sweep": {"load": [1, 10, 100]}}
    assert values(scheduled) == {"load=1": 0.5, "load=10": 0.5, "load=100": 0.5}


@pytest.mark.parametrize(
    ("axis", "labels"),
    [
        ({"from": 1, "to": 2, "points": 4}, ["1", "1.33333", "1.66667", "2"]),
        ({"from": 1, "to": 100, "points": 3, "spacing": "log"}, ["1", "10", "100"]),
    ],
)
def test_a_label_is_the_value_that_is_used(axis, labels):
    assert values({"sweep": {"mass": axis}}) == {f"mass={text}": (4 * float(text)) ** -0.5 for text in labels}


@pytest.mark.parametrize(
    "change",
    [
        {"controller": 16},
        {"plant": {"num": [4], "den": [1, 2, 0]}},
        {"parameters": {"gain": 16}},
        {"gain": "16*mass"},
    ],
)
def test_what_a_scenario_may_replace(change):
    assert values({"scenarios": {"one": change}}) == {"one": 0.25}


@pytest.mark.parametrize(
    "change", [{"limits": {"zeta": {"min": 0.6}}}, {"requirements": {"zeta": {"min": 0.6}}}, {"zeta.min": 0.6}]
)
def test_a_scenario_has_its_own_limits(change):
    report = robustkit.verify({**BASE, "scenarios": {"usual": None, "strict": change}})
    assert [(each.min, each.verdict) for each in report.results] == [(0.4, "pass"), (0.6, "fail")]
    assert report["zeta"] is report["zeta", "strict"]


def test_a_range_can_move_or_be_fixed_and_fixing_it_is_said():
    spec = {
        "parameters": {"k": {"nominal": 2, "plus_minus": 1}},
        "plant": "k/(s + 1)^3",
        "controller": 1,
        "scenarios": {"moved": {"k.nominal": 6}, "wider": {"k": {"percent": 75}}, "fixed": {"k": 6}},
        "requirements": {"RS": {"check": "robust_stability"}},
    }
    report = robustkit.verify(spec)  # stable for k from -1 to 8
    assert [each.lower for each in report.results] == pytest.approx([1 / 2, 1.5 / 3, 0], rel=1e-3)
    assert "In 'fixed': A plain value fixes 'k'" in repr(report)


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ("name,mass,gain\nlight,1,1\n\nheavy,4,4\n", {"light": 1, "heavy": 0.25}),
        ("mass;gain\n0,25;16\n", {"mass=0.25, gain=16": 0.5}),
    ],
)
def test_rows_of_a_table(tmp_path, table, expected):
    (tmp_path / "points.csv").write_text(table)
    (tmp_path / "a.yaml").write_text(TEXT + "scenarios: {file: points.csv}\n")
    assert values(tmp_path / "a.yaml") == expected


def test_a_fault_in_a_table_names_its_line_and_the_other_rows_still_run(tmp_path, capsys):
    (tmp_path / "points.csv").write_text("name,mass\nlight,1\nheavy,4 kg\n")
    (tmp_path / "a.yaml").write_text(TEXT + "scenarios: points.csv\n")
    assert main(["check", str(tmp_path / "a.yaml")]) == 2
    out, err = capsys.readouterr()
    assert "points.csv:3: in the scenario 'heavy'" in err
    assert "1 passed, 1 inconclusive" in out


@pytest.mark.parametrize("masses", [[0, 1], [1, 0]])
def test_a_point_where_the_model_breaks_is_inconclusive_alone(masses):
    report = robustkit.verify({**BASE, "controller": "4/mass", "sweep": {"mass": masses}})
    assert {each.scenario: each.verdict for each in report.results} == {"mass=0": "inconclusive", "mass=1": "pass"}
    assert "divides by zero" in report["zeta"].message


def test_picking_a_scenario_and_setting_a_swept_name():
    spec = {"scenarios": {"cruise": {"gain": 1}, "agile": {}}, "sweep": {"mass": [1, 4]}}
    assert list(values(spec, scenario="agile")) == ["agile, mass=1", "agile, mass=4"]
    assert values(spec, scenario="agile, mass=9", overrides={"mass": 9}) == {"agile, mass=9": 1 / 6}


def test_the_terminal_leads_with_the_worst_scenario_and_the_count():
    heading, row = repr(robustkit.verify({**BASE, "sweep": {"mass": [1, 16, 4]}})).splitlines()[2:4]
    assert row.split()[:3] == ["zeta", "FAIL", "1/3"]
    assert row[heading.index("worst scenario") :] == "mass=16"


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ({"sweep": {"mas": [1, 2]}}, "Did you mean 'mass'"),
        ({"scenarios": {"a": {"gian": 1}}}, "Did you mean 'gain'"),
        ({"scenarios": {"a": {}, "b": {"gain": "1/"}}}, "in the scenario 'b'"),
        ({"scenarios": {"a": {"mass": 1}}, "sweep": {"mass": [1]}}, "is swept, and also set"),
        ({"scenarios": {"a": {"zeta": {"check": "overshoot"}}}}, "cannot change the kind"),
        ({"sweep": {"mass": [1, 1.0]}}, "2 scenarios are called 'mass=1'"),
        ({"sweep": {"mass": []}}, "a list of values"),
        ({"sweep": {name: {"from": 1, "to": 2, "points": 1000} for name in ("mass", "gain")}}, "limit is 100,000"),
    ],
)
def test_bad_scenarios(spec, words):
    with pytest.raises(robustkit.SpecError, match=words):
        values(spec)


def test_extends_joins_names_and_keeps_each_file_its_own_folder(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / "k.csv").write_text("16\n")
    (tmp_path / "lib" / "base.yaml").write_text(TEXT.replace("controller: gain", "controller: {file: k.csv}"))
    own = "requirements: {NS: {check: nominal_stability}}"
    (tmp_path / "a.yaml").write_text(f"robustkit: 1\nextends: lib/base.yaml\nparameters: {{mass: 4}}\n{own}")
    report = robustkit.verify(tmp_path / "a.yaml")
    assert report["zeta"].lower == pytest.approx(1 / 8)
    assert [(each.file.rsplit("/")[-1], each.line) for each in report.results] == [("base.yaml", 6), ("a.yaml", 4)]
    assert list(report.specs[0]["files"]) == ["a.yaml", "lib/base.yaml", "lib/k.csv"]


def test_a_shared_model_in_a_folder_needs_no_requirements_and_null_drops_one(tmp_path):
    (tmp_path / "model.yaml").write_text(TEXT.partition("requirements")[0])
    (tmp_path / "a.yaml").write_text("robustkit: 1\nextends: model.yaml\n" + TEXT[TEXT.index("requirements") :])
    (tmp_path / "b.yaml").write_text(
        "robustkit: 1\nextends: a.yaml\nrequirements: {NS: {check: nominal_stability}, zeta: null}"
    )
    assert [each.id for each in robustkit.verify(tmp_path).results] == ["zeta", "NS"]


@pytest.mark.parametrize(
    ("base", "words"),
    [("a.yaml", "Break the cycle"), ("none.yaml", "cannot be read"), ("0.yaml", "more than 50 files")],
)
def test_bad_extends(tmp_path, base, words):
    for k in range(30):  # each names the next twice, which would double the work thirty times
        (tmp_path / f"{k}.yaml").write_text(f"extends: [{k + 1}.yaml, {k + 1}.yaml]" if k < 29 else "plant: 1")
    (tmp_path / "a.yaml").write_text(f"{TEXT}extends: {base}")
    with pytest.raises(robustkit.SpecError, match=words):
        robustkit.verify(tmp_path / "a.yaml")


def test_one_limit_of_a_gang_of_four_changes_alone():
    requirements = {"g": {"check": "gang_of_four", "max": {"S": 2, "T": 0.1}}}
    report = robustkit.verify({**BASE, "requirements": requirements, "scenarios": {"a": {"g.max": {"S": 3}}}})
    assert (report["g.S"].max, report["g.T"].max) == (3, 0.1)


def test_a_sweep_over_python_objects_and_a_range():
    found = values({"sweep": {"controller": [np.array([[1.0]]), np.array([[4.0]])], "mass": range(1, 2)}})
    assert found == {"controller=#1, mass=1": 1, "controller=#2, mass=1": 0.5}


def test_a_row_that_is_a_comment_is_mentioned(tmp_path):
    (tmp_path / "points.csv").write_text("name,mass\nlight,1\n#heavy,4\n")
    (tmp_path / "a.yaml").write_text(TEXT + "scenarios: {file: points.csv}\nsweep: {gain: [1 4]}")
    report = robustkit.verify(tmp_path / "a.yaml")
    assert [each.scenario for each in report.results] == ["light, gain=1", "light, gain=4"]
    assert "comments and not scenarios: 3" in report.specs[0]["notes"][0]
