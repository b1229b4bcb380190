"""The command, as a user runs it."""

import csv
import json
import os
import subprocess
import sys

import pytest

import robustkit
from robustkit.cli import progress
from robustkit.cli.main import main
from tests.support import ROOT

SPEC = """robustkit: 1
name: Third-order lag
parameters:
  k: {nominal: 4, plus_minus: 2}
plant: k/(s + 1)^3
controller: 1
requirements:
  NS: {check: nominal_stability}
  RS: {check: robust_stability}
  peaks: {check: gang_of_four, max: {S: 4}}
"""


@pytest.fixture
def spec(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "lag.yaml").write_text(SPEC)
    return tmp_path / "lag.yaml"


def results(path):
    def refuse(constant):
        raise AssertionError(f"{constant} is not strict JSON")

    return {row["id"]: row for row in json.loads(path.read_text(), parse_constant=refuse)["results"]}


@pytest.mark.parametrize(
    ("old", "new", "status"),
    [("", "", 0), ("S: 4", "S: 2", 1), ("S: 4", "Q: 4", 2), ("plus_minus: 2", "plus_minus: 2, time_varying: true", 3)],
)
def test_exit_statuses(spec, old, new, status):
    spec.write_text(SPEC.replace(old, new))
    assert main(["check", "lag.yaml"]) == status


def test_bad_input_is_one_line_on_standard_error(spec, capsys):
    spec.write_text(SPEC.replace("max:", "mxa:"))
    assert main(["check", "lag.yaml", "--json", "out.json"]) == 2
    assert capsys.readouterr() == ("", "lag.yaml:10:32: requirement 'peaks' has no key 'mxa'. Did you mean 'max'?\n")
    assert not (spec.parent / "out.json").exists()


def test_json_csv_and_the_table_agree(spec):
    assert main(["check", "lag.yaml", "--json", "out/r.json", "--csv", "r.csv", "--set", "controller=3"]) == 1
    rows = results(spec.parent / "out" / "r.json")
    assert rows["RS"]["upper"] == "inf"
    assert rows["RS"]["counterexample"]["parameters"] == {"k": 4}
    assert rows["peaks.T"]["max"] is None
    table = robustkit.verify(spec, overrides={"controller": 3}).table
    with open("r.csv", newline="") as stream:
        written = list(csv.DictReader(stream))
    assert (
        [float(row["lower"]) for row in written] == [float(row["lower"]) for row in rows.values()] == list(table.lower)
    )
    assert list(written[0]) == list(table.columns)


def test_the_same_input_gives_the_same_bytes_in_another_process(spec):
    for seed in "12":
        command = [sys.executable, "-m", "robustkit", "check", ROOT / "specs" / "stage.yaml", "--json", f"{seed}.json"]
        assert subprocess.run(command, env={**os.environ, "PYTHONHASHSEED": seed}, capture_output=True).returncode == 1
    assert (spec.parent / "1.json").read_bytes() == (spec.parent / "2.json").read_bytes()


def test_a_plain_run_loads_no_heavy_or_gpl_package(spec):
    code = "import sys; from robustkit.cli.main import main; main(['check', 'lag.yaml']); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert "robustkit.running.pipeline" in loaded
    assert not {"control", "cvxpy", "pandas", "matplotlib", "slycot"} & set(loaded)


def test_only_takes_requirements_and_their_rows(spec):
    main(["check", "lag.yaml", "--only", "RS", "--only", "peaks.T", "--json", "r.json"])
    assert list(results(spec.parent / "r.json")) == ["RS", "peaks.T"]


def test_the_printed_values_reproduce_a_failure(spec, capsys):
    spec.write_text(SPEC.replace("plus_minus: 2", "plus_minus: 4.5"))
    assert main(["check", "lag.yaml", "--only", "RS"]) == 1
    (line,) = [line for line in capsys.readouterr().out.splitlines() if "Reproduce with" in line]
    assert line.split()[2:] == ["--set", "k=8"]
    assert main(["check", "lag.yaml", "--only", "NS", *line.split()[2:]]) == 1


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--only", "SR"], "no requirement 'SR'"),
        (["--set", "kk=1"], "Did you mean 'k'?"),
        (["--set", "k"], "not NAME=VALUE"),
        (["--set", "k=1", "--set", "k=2"], "set twice"),
        (["--set", "k=1/"], "--set: k: the expression ends"),
        (["--json", "lag.yaml"], "would overwrite this spec"),
        (["--json", "r", "--csv", "r"], "the same file"),
        (["--json", "lag.yaml/r.json"], "cannot be written"),
        (["missing.yaml"], "missing.yaml: cannot be read"),
    ],
)
def test_bad_arguments(spec, capsys, arguments, words):
    assert main(["check", "lag.yaml", *arguments]) == 2
    assert words in capsys.readouterr().err
    assert spec.read_text() == SPEC


def test_a_folder_runs_every_spec_and_reports_the_broken_one(spec, capsys):
    (spec.parent / "other.yaml").write_text("jobs: {test: {script: make}}")
    main(["check", ".", "--json", "report.json"])
    (spec.parent / "deep").mkdir()
    (spec.parent / "deep" / "broken.yml").write_text("robustkit: 1\nplant: [")
    (spec.parent / "unmarked.yaml").write_text(SPEC.replace("robustkit: 1", ""))
    capsys.readouterr()
    assert main(["check", ".", "--json", "report.json"]) == 2
    out, err = capsys.readouterr()
    assert "6 passed, 2 specs could not be read" in out
    assert [line.split(":")[0] for line in err.splitlines()] == ["deep/broken.yml", "unmarked.yaml"]
    assert json.loads((spec.parent / "report.json").read_text())["verdict"] != "pass"


def test_a_folder_without_specs_is_an_error(tmp_path, capsys):
    assert main(["check", str(tmp_path)]) == 2
    assert "holds no specs" in capsys.readouterr().err


def test_users_text_stays_text(spec, capsys):
    spec.write_text(SPEC.replace("Third-order lag", '"[red]x[/red] \\e[2J"').replace("  NS:", '  "=cmd()":'))
    main(["check", "lag.yaml", "--csv", "r.csv"])
    assert capsys.readouterr().out.startswith("[red]x[/red] \\x1b[2J")
    assert ",'=cmd()," in (spec.parent / "r.csv").read_text()


def test_a_failed_write_leaves_the_old_report(spec, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    (spec.parent / "r.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    assert main(["check", "lag.yaml", "--json", "r.json"]) == 2
    assert {path.name: path.read_text() for path in spec.parent.iterdir()} == {"lag.yaml": SPEC, "r.json": "old"}


def test_progress_shows_on_a_long_run_only(spec, capsys, monkeypatch):
    main(["check", "lag.yaml"])
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "LOG_SECONDS", 0)
    main(["check", "lag.yaml"])
    assert "[2/6] RS: at least 0.5" in capsys.readouterr().err


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_files_as_windows_saves_them(spec, encoding):
    spec.write_bytes(SPEC.replace("\n", "\r\n").encode(encoding))
    assert main(["check", "."]) == 0


def test_a_report_is_true_only_if_it_passed(spec):
    assert robustkit.verify(spec)
    failed = robustkit.verify(spec, overrides={"k": 9})
    assert not failed
    assert "FAIL" in repr(failed)
