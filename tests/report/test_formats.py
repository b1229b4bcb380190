"""JUnit, Markdown, annotations and --out, with text that tries to be markup."""

import json
import re
from xml.etree import ElementTree

import pytest
from markdown_it import MarkdownIt

from robustkit.cli.main import main

HOSTILE = '<img src=x onerror="alert(1)"> | *a* `b` [c](http://d.e) &amp; ]]> ::error::f, 50% @g \x1b\x00'


def hostile(edit):
    edit("Third-order lag", json.dumps(f"::stop-commands::x {HOSTILE}"))
    edit("  known:", f"  {json.dumps(HOSTILE)}:")


def test_junit_counts_names_and_places(spec, edit):
    edit("  k: 2", "  k: {nominal: 4, plus_minus: 2, time_varying: true}\nsweep: {controller: [0.5, 1]}")
    edit("  GM:", "  RS: {check: robust_stability}\n  GM:")
    spec.with_name("broken.yaml").write_text("robustkit: 1\nplant: [")
    assert main(["check", "specs", "--junit", "j.xml"]) == 2
    root = ElementTree.parse("j.xml").getroot()
    counts = [[element.get(name) for name in ("tests", "failures", "errors", "skipped")] for element in (root, *root)]
    assert counts == [["9", "3", "2", "0"], ["8", "3", "1", "0"], ["1", "0", "1", "0"]]
    cases = {case.get("name"): case for case in root[0]}
    assert list(cases)[:2] == ["RS [controller=0.5]", "GM [controller=0.5]"]
    assert cases["RS [controller=1]"].find("error").get("type") == "inconclusive"
    failed = cases["DC [controller=1]"]
    assert (failed.get("file"), failed.get("line")) == ("specs/lag.yaml", "11")
    assert "is 4 at 0 rad/s, above the limit of 3" in failed.find("failure").text


def test_junit_holds_hostile_text_as_text(edit):
    hostile(edit)
    main(["check", "specs", "--junit", "j.xml"])
    assert ElementTree.parse("j.xml").getroot()[0][2].get("name") == HOSTILE[:-2] + r"\x1b\x00"


def test_markdown_holds_hostile_text_as_text(spec, edit):
    hostile(edit)
    main(["check", "specs", "--markdown", "r.md"])
    page = MarkdownIt("commonmark").enable("table").render((spec.parent.parent / "r.md").read_text())
    assert set(re.findall(r"<(\w+)", page)) == {
        "h2",
        "h3",
        "table",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
        "ul",
        "li",
        "strong",
    }
    first_row = re.findall(r"<td>(.*?)</td>", page.replace("\u200b", ""))[:3]
    assert first_row[0].startswith("&lt;img src=x onerror=&quot;alert(1)&quot;&gt; | *a* `b` [c](http://d.e) &amp;amp;")
    assert first_row[1:] == ["❌ FAIL", "phase_margin"]
    assert "@g" not in page


@pytest.mark.parametrize("actions", [True, False])
def test_annotations_mark_the_line_and_nothing_else_is_a_command(edit, capsys, monkeypatch, actions):
    hostile(edit)
    monkeypatch.setenv("GITHUB_ACTIONS", "true" if actions else "")
    main(["check", "specs"])
    commands = [line for line in capsys.readouterr().out.splitlines() if line.lstrip().startswith("::")]
    if not actions:
        assert not any(line.startswith("::error") for line in commands)
        return
    (command,) = commands
    properties, message = command.removeprefix("::error ").split("::", 1)
    file, line, title = properties.split(",")
    assert (file, line) == ("file=specs/lag.yaml", "line=10")
    assert "%3A%3Aerror%3A%3Af%2C 50%25" in title
    assert message.startswith("The phase margin is 67.6 deg")


def test_out_writes_every_format_and_the_same_bytes_again(spec):
    for folder in "ab":
        assert main(["check", "specs", "--out", folder, "--only", "known"]) == 1
    a, b = ({path.name: path.read_bytes() for path in (spec.parent.parent / folder).iterdir()} for folder in "ab")
    assert set(a) == {"report.json", "report.csv", "report.html", "report.md", "junit.xml"}
    assert a == b


def test_no_report_overwrites_a_model_file(spec, edit, capsys):
    spec.with_name("k.csv").write_text("1\n")
    edit("controller: 1", "controller: {file: k.csv}")
    assert main(["check", "specs", "--csv", "specs/k.csv"]) == 2
    assert "would overwrite this model file" in capsys.readouterr().err
