"""The report as lines for a terminal: a table for each spec, then a sentence for whatever needs one."""

import math
import shlex
import textwrap
import unicodedata
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from robustkit.checks import wording
from robustkit.checks.limits import Limits
from robustkit.checks.result import Result

Span = tuple[str, str]  # text, and its style
Line = list[Span]

_VERDICTS: dict[str, Span] = {
    "pass": ("pass", "green"),
    "fail": ("FAIL", "bold red"),
    "inconclusive": ("inconclusive", "bold yellow"),
}
_HEADINGS = ("id", "verdict", "check", "value", "limit", "slack", "at rad/s")
_LONGEST_COMMAND = 400


def printable(text: str) -> str:
    """Users' text on one line, with no character that could steer the terminal."""
    return "".join(
        repr(c)[1:-1] if unicodedata.category(c) in ("Cc", "Cf", "Cs") else c for c in " ".join(text.split())
    )


def plain_text(results: Sequence[Result], specs: Sequence[Mapping[str, Any]], errors: int) -> str:
    return "\n".join("".join(text for text, _ in line).rstrip() for line in lines(results, specs, errors, width=100))


def lines(results: Sequence[Result], specs: Sequence[Mapping[str, Any]], errors: int, width: int) -> Iterator[Line]:
    for spec in specs:
        own = [result for result in results if result.spec == spec["path"]]
        title = printable(spec["name"] or spec["path"])
        yield [(title, "bold"), (f"  ({printable(spec['path'])})" if spec["name"] else "", "dim")]
        if spec["set"]:
            yield from _paragraph("with", ", ".join(f"{name} = {value}" for name, value in spec["set"].items()), width)
        yield []
        yield from _table(own)
        yield []
        yield from _explanations(own, spec["notes"], width)
    counts = Counter(result.verdict for result in results)
    parts = [f"{counts[verdict]} {word}" for verdict, word in _WORDS.items() if counts[verdict]]
    parts += [f"{errors} spec{'s' * (errors > 1)} could not be read"] * bool(errors)
    worst = "fail" if counts["fail"] or errors else "inconclusive" if counts["inconclusive"] else "pass"
    yield [(", ".join(parts), _VERDICTS[worst][1])]


_WORDS: dict[Any, str] = {"pass": "passed", "fail": "failed", "inconclusive": "inconclusive"}


def _cells(result: Result) -> list[Span]:
    verdict, strict = _VERDICTS[result.verdict], result.check in ("robust_stability", "small_gain")
    sides = [(">=", result.min), ("<" if strict else "<=", result.max)]
    unit = f" {result.unit}" * bool(result.unit)
    limit = ", ".join(f"{sign} {wording.figure(value, 6)}{unit}" for sign, value in sides if value is not None)
    slack = (
        ""
        if result.slack is None or abs(result.slack) > 1e300 or result.verdict == "inconclusive"
        else _slack(result.slack)
    )
    frequency = "" if result.frequency is None else wording.figure(result.frequency)
    value = wording.bracket(result.lower, result.upper, Limits(result.min, result.max, strict))
    if result.evidence == "search":
        verdict = (f"{result.verdict} (search)", verdict[1])
    rest = (result.check, value + unit * (result.lower < math.inf), limit or "none", slack, frequency)
    return [(printable(result.id), ""), verdict, *((text, "") for text in rest)]


def _slack(share: float) -> str:
    percent = 100 * share
    return "0 %" if abs(percent) < 1e-6 else f"{percent:+.0f} %" if 10 <= abs(percent) < 1e6 else f"{percent:+.2g} %"


def _table(results: Sequence[Result]) -> Iterator[Line]:
    from rich.cells import cell_len

    rows = [[(heading, "dim") for heading in _HEADINGS], *map(_cells, results)]
    widths = [max(cell_len(text) for text, _ in column) for column in zip(*rows, strict=True)]
    for row in rows:
        line = []
        for heading, (text, style), width in zip(_HEADINGS, row, widths, strict=True):
            padding = " " * (width - cell_len(text))
            line.append((f"  {padding}{text}" if heading == "slack" else f"  {text}{padding}", style))
        yield line


def _explanations(results: Sequence[Result], notes: Sequence[str], width: int) -> Iterator[Line]:
    """Rows with the same message share one paragraph, as all do when the loop is unstable."""
    groups: dict[str, list[Result]] = {}
    for result in sorted(results, key=lambda result: result.verdict == "pass"):
        if result.verdict != "pass" or result.worst_case or "unstable" in result.message:
            groups.setdefault(result.message, []).append(result)
    for message, group in groups.items():
        yield from _paragraph(
            ", ".join(result.id for result in group) + ":", message, width, _VERDICTS[group[0].verdict][1]
        )
        example = group[0].counterexample
        if example and example.size and example.parameters:
            command = " ".join(f"--set {shlex.quote(f'{name}={value}')}" for name, value in example.settings.items())
            shown = printable(command) if len(command) < _LONGEST_COMMAND else "the values in the JSON report"
            yield [(f"    Reproduce with {shown}", "dim")]
    repeated = {
        (block["name"], block["repeats"])
        for r in results
        for block in r.structure
        if block["repeats"] > 1 and block["type"] == "real"
    }
    if repeated:
        notes = [
            *notes,
            f"Repeats in the LFT: {', '.join(f'{name} {count} times' for name, count in sorted(repeated))}.",
        ]
    for note in notes:
        yield from _paragraph("Note:", note, width)
    if groups or notes:
        yield []


def _paragraph(label: str, text: str, width: int, style: str = "") -> Iterator[Line]:
    start = f"  {printable(label)} "
    unbroken = printable(text).replace(" %", "\0%").replace(" = ", "\0=\0").replace(" rad/s", "\0rad/s")
    wrapped = textwrap.wrap(
        unbroken,
        max(width, 40),
        initial_indent=start,
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )
    first, *rest = (line.replace("\0", " ") for line in wrapped)
    yield [(start, style), (first[len(start) :], "")]
    yield from ([(line, "")] for line in rest)
