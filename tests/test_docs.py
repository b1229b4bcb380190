"""The README and the manual say what the product does."""

import re

import pytest

from robustkit.checks.registry import CHECKS
from robustkit.cli.main import main
from robustkit.spec.functions import FUNCTIONS
from tests.support import ROOT


def code_blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def test_the_readme_shows_a_shipped_spec_and_its_real_output(capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    command, *shown = code_blocks("README.md", "console")[0].splitlines()
    assert code_blocks("README.md", "yaml")[0] == (ROOT / command.split()[-1]).read_text()
    main(command.split()[2:])

    def to_three_digits(text):  # the last digits of a worst case may differ between machines
        return re.sub(r"\d+\.\d{4,}", lambda number: f"{float(number[0]):.3g}", text).split()

    assert to_three_digits(capsys.readouterr().out) == to_three_digits("\n".join(shown))


@pytest.mark.parametrize("code", code_blocks("docs/python.md", "python"), ids=lambda code: code.split()[1])
def test_the_python_examples_run_and_their_assertions_hold(code):
    exec(code, {})


@pytest.mark.parametrize(("page", "names"), [("checks.md", CHECKS), ("specs.md", FUNCTIONS)])
def test_the_manual_names_every_check_and_function(page, names):
    assert set(names) <= set(re.findall(r"\w+", " ".join(re.findall("`(.*?)`", (ROOT / "docs" / page).read_text()))))
