"""Arguments in, a table and an exit status out."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from rich.console import Console
from rich.text import Text

from robustkit.cli.progress import progress_display
from robustkit.description.description import description_of
from robustkit.errors import Place, SpecError
from robustkit.mu.upper import SOLVERS
from robustkit.pipeline import Options, run
from robustkit.report.files import write_atomically
from robustkit.report.report import Report
from robustkit.report.terminal import lines, printable
from robustkit.spec.node import Node
from robustkit.spec.sources import is_spec
from robustkit.version import VERSION

BAD_INPUT = 2
INTERRUPTED = 130
_STATUS = {"pass": 0, "fail": 1, "inconclusive": 3}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="robustkit",
        description="Verify feedback designs: a pass is proved, a fail comes with a counterexample.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"robustkit {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    check = commands.add_parser(
        "check",
        help="check the requirements of specs",
        description="Check the requirements of specs.",
        epilog="Exit status: 0 all pass, 1 something fails, 2 bad input, 3 no fail but something inconclusive.",
        allow_abbrev=False,
    )
    check.add_argument("specs", nargs="+", metavar="SPEC_OR_FOLDER")
    check.add_argument(
        "--json", type=Path, metavar="FILE", help="write the full report, with proofs and counterexamples"
    )
    check.add_argument("--csv", type=Path, metavar="FILE", help="write the table")
    check.add_argument(
        "--only", action="append", default=[], metavar="ID", help="run just this requirement; may be repeated"
    )
    check.add_argument("--solver", choices=SOLVERS, default="native", help="what finds the scalings (default: native)")
    check.set_defaults(run=_check)
    summary = "describe the plant, the loop and the uncertainty of a spec"
    describe = commands.add_parser("describe", help=summary, description=f"{summary.capitalize()}.", allow_abbrev=False)
    describe.add_argument("spec", type=Path, metavar="SPEC")
    describe.add_argument("--json", type=Path, metavar="FILE", help="write the same as JSON")
    describe.set_defaults(run=_describe)
    for command in (check, describe):
        purpose = "replace a parameter or model, or pin a block; may be repeated"
        command.add_argument("--set", action="append", default=[], metavar="NAME=VALUE", help=purpose)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        status: int = options.run(options)
        return status
    except SpecError as error:
        print(printable(str(error)), file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("Interrupted. No report was written.", file=sys.stderr)
        return INTERRUPTED


def _check(arguments: argparse.Namespace) -> int:
    outputs = {"--json": (arguments.json, Report.to_json), "--csv": (arguments.csv, Report.to_csv)}
    _refuse_clashes({flag: path for flag, (path, _) in outputs.items() if path})
    with progress_display() as progress:
        report, errors = run(
            arguments.specs, Options(arguments.only, _overrides(arguments.set), arguments.solver, progress)
        )
    for flag, (path, render) in outputs.items():
        if path and report.results:
            try:
                _write(flag, path, render(report))
            except SpecError as error:
                errors.append(error)
    if report.results:
        _print(report)
    for fault in errors:
        print(printable(str(fault)), file=sys.stderr)
    return BAD_INPUT if errors else _STATUS[report.verdict]


def _describe(arguments: argparse.Namespace) -> int:
    _refuse_clashes({"--json": arguments.json} if arguments.json else {})
    description = description_of(arguments.spec, _overrides(arguments.set))
    if arguments.json:
        _write("--json", arguments.json, description.to_json())
    _console().print(Text(repr(description)))
    return 0


def _write(flag: str, path: Path, text: str) -> None:
    try:
        write_atomically(path, text)
    except OSError as error:
        raise SpecError(Place(str(path)), f"cannot be written: {error.strerror}. Give {flag} another path.") from None


def _refuse_clashes(outputs: dict[str, Path]) -> None:
    if len({os.path.realpath(path) for path in outputs.values()}) < len(outputs):
        raise SpecError(
            Place(str(next(iter(outputs.values())))), f"{' and '.join(outputs)} name the same file. Give each its own."
        )
    for flag, path in outputs.items():
        if path.is_file() and is_spec(path):
            raise SpecError(Place(str(path)), f"{flag} would overwrite this spec. Give it the name of a report file.")


def _overrides(settings: Sequence[str]) -> dict[str, Node]:
    overrides: dict[str, Node] = {}
    for setting in settings:
        name, _, value = (part.strip() for part in setting.partition("="))
        if not (name and value):
            raise SpecError(Place("--set"), f"'{setting}' is not NAME=VALUE. Write it as in --set mass=3.6.")
        if name in overrides:
            raise SpecError(Place("--set"), f"'{name}' is set twice. Remove one.")
        overrides[name] = Node(value, Place("--set"), name)
    return overrides


def _console() -> Console:
    console = Console(highlight=False, soft_wrap=True)
    console.on_broken_pipe = _discard_output  # type: ignore[method-assign]
    return console


def _print(report: Report) -> None:
    console = _console()
    width = min(console.width, 120) if console.is_terminal else 100
    for line in lines(report.results, report.specs, len(report.errors), width):
        text = Text.assemble(*line)
        text.rstrip()
        console.print(text)


def _discard_output() -> None:
    """A reader that stops early, such as `head`, must not change the exit status."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
