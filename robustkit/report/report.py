"""The outcome of a run."""

import csv
import io
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from robustkit.checks.result import COLUMNS, Result, Verdict
from robustkit.errors import suggestion
from robustkit.report.terminal import plain_text
from robustkit.version import VERSION

if TYPE_CHECKING:
    import pandas

REPORT_VERSION = 1
_NUMBERS = ("lower", "upper", "min", "max", "slack", "frequency", "tolerated")


@dataclass(frozen=True, eq=False, repr=False)
class Report:
    """`specs` says, for each spec that was checked, its path, name, description, overrides and notes."""

    results: tuple[Result, ...]
    specs: tuple[Mapping[str, Any], ...]
    solver: str
    errors: tuple[str, ...] = ()  # one for each spec that could not be read; only the command goes on after one

    @property
    def verdict(self) -> Verdict:
        verdicts = {result.verdict for result in self.results}
        return "fail" if "fail" in verdicts else "pass" if verdicts == {"pass"} and not self.errors else "inconclusive"

    @property
    def passed(self) -> bool:
        return self.verdict == "pass"

    def __bool__(self) -> bool:
        """So that `assert report` cannot pass by accident."""
        return self.passed

    @property
    def table(self) -> "pandas.DataFrame":
        """One row for each result."""
        import pandas

        rows = [[getattr(result, name) for name in COLUMNS] for result in self.results]
        return pandas.DataFrame(rows, columns=list(COLUMNS)).astype({**dict.fromkeys(_NUMBERS, float), "line": "Int64"})

    def __getitem__(self, name: str) -> Result:
        """The one result with this id."""
        matches = [result for result in self.results if result.id == name]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise KeyError(f"{len(matches)} specs have a row '{name}'. Pick one from 'results'.")
        raise KeyError(f"There is no row '{name}'. {suggestion(str(name), (result.id for result in self.results))}")

    __iter__ = None  # a Report is not a sequence, though it can be indexed

    def __repr__(self) -> str:
        return plain_text(self.results, self.specs, len(self.errors))

    def to_json(self) -> str:
        """Strict JSON, with one result to a line."""
        head = {
            "robustkit": REPORT_VERSION,
            "verdict": self.verdict,
            "version": VERSION,
            "solver": self.solver,
            "specs": self.specs,
            "errors": self.errors,
        }
        rows = ",\n".join(strict_json(result.to_dict()) for result in self.results)
        return f'{strict_json(head)[:-1]}, "results": [\n{rows}\n]}}\n'

    def to_csv(self) -> str:
        """The table. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
        stream = io.StringIO()
        writer = csv.writer(stream)
        writer.writerow(COLUMNS)
        writer.writerows([_inert(getattr(result, name)) for name in COLUMNS] for result in self.results)
        return stream.getvalue()


def _inert(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.lstrip(" \n")[:1] in tuple("=+-@\t\r") else value


def strict_json(data: object) -> str:
    return json.dumps(_finite(data), allow_nan=False)


def _finite(data: object) -> object:
    if isinstance(data, Mapping):
        return {key: _finite(value) for key, value in data.items()}
    if isinstance(data, list | tuple):
        return [_finite(value) for value in data]
    return str(float(data)) if isinstance(data, float) and math.isinf(data) else data
