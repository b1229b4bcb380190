"""The columns of numbers in a text file or a sheet, below any preamble and header."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from robustkit.errors import ModelError
from robustkit.files.tables.cells import CellRow, number_in
from robustkit.files.tables.headed_table import require_fit
from robustkit.files.tables.headings import heading, is_unit
from robustkit.files.tables.number_formats import Shown
from robustkit.files.text import TextError
from robustkit.files.values import Array

_MAX_PREAMBLE = 2000  # rows


@dataclass(frozen=True, eq=False)
class Column:
    title: str  # empty if there is no header
    cells: Array | Sequence[str]
    lines: Sequence[int]
    shown: Mapping[int, Shown] = field(default_factory=dict)  # by index, the cells whose format has a unit or a scale

    def numbers(self, called: str = "line") -> Array:
        """Cells are judged only when needed, since other columns may hold remarks. `called` is what a row is."""
        for k, shown in self.shown.items():
            if shown.unit == "%" and not shown.scaled:
                raise TextError(self.lines[k], "a format puts % after a number that is no percentage. Remove it.")
        read = self.cells if isinstance(self.cells, np.ndarray) else [number_in(cell) for cell in self.cells]
        values = np.array([np.nan if value is None else value for value in read])
        if not np.isfinite(values).all():
            k = int(np.argmin(np.isfinite(values)))
            cell = f"'{str(self.cells[k])[:40]}'" if self.cells[k] != "" else "an empty cell"
            raise ModelError(
                f"{called} {self.lines[k]}: {cell}{f' under {self.title!r}' if self.title else ''} is not a finite "
                f"number. Correct or remove this {called}. A file holds one table, of numbers without units."
            )
        return values


@dataclass(frozen=True, eq=False)
class ColumnBlock:
    columns: list[Column]
    skipped: list[CellRow]  # the rows above the header, other than comments


def read_block(rows: Sequence[CellRow]) -> ColumnBlock:
    rows = [row for row in rows if not re.fullmatch(r"[-=_*+ ]{3,}", "".join(row.cells))]
    named = next((k for k in range(min(len(rows), _MAX_PREAMBLE)) if _heads_response(rows, k)), None)
    start = next((k for k in range(named or 0, len(rows)) if _is_data(rows[k])), None)
    if start is None:
        last = f" Its last row is '{' '.join(rows[-1].cells)[:60]}'." if rows else ""
        raise ModelError(f"it holds no rows of numbers.{last} Part the numbers by commas, semicolons, tabs or spaces.")
    body = [row for row in rows[start:] if not row.comment]
    above = [row for row in rows[:start] if not row.comment]
    if named is not None:
        header, *between = [rows[named], *(row for row in rows[named + 1 : start] if not row.comment)]
    elif above and _reach(above[-1]) >= _reach(body[0]) and not _numbers(above[-1]):
        header, between = above[-1], []
    else:
        used = [k for k, cell in enumerate(body[0].cells) if cell]
        shape = CellRow(body[0].line, ("",) * used[0] + ("0",) * (used[-1] + 1 - used[0]))
        return ColumnBlock(_columns(shape, [""] * len(shape.cells), body), above)
    titles = _titles(header.cells, len(body[0].cells))
    if between and all(map(is_unit, between[0].cells)):
        below = [*between.pop(0).cells, *[""] * len(titles)]
        titles = [f"{title} {unit.strip('-')}".strip() for title, unit in zip(titles, below, strict=False)]
    # A column of row numbers, as pandas writes, has no heading.
    first = next(k for k, title in enumerate(titles) if title)
    shape = CellRow(header.line, (*body[0].cells[:first], *titles[first:]))
    return ColumnBlock(_columns(shape, titles, [*between, *body]), [row for row in above if row.line < header.line])


def _reach(row: CellRow) -> int:
    return max(k for k, cell in enumerate(row.cells) if cell)


def _numbers(row: CellRow) -> int:
    return sum(number_in(cell) is not None for cell in row.cells)


def _is_data(row: CellRow) -> bool:
    return not row.comment and (number_in(row.filled[0]) is not None or _numbers(row) > 1)


def _heads_response(rows: Sequence[CellRow], k: int) -> bool:
    """Whether row `k` names a frequency and a part of a response, with numbers soon after it."""
    row, after = rows[k], [row for row in rows[k + 1 : k + 20] if not row.comment][:2]
    if _numbers(row) or not any(map(_is_data, after)):
        return False
    if row.comment and not (_is_data(after[0]) and len(_titles(row.cells, len(after[0].cells))) == len(after[0].cells)):
        return False
    below = after[0].cells if all(map(is_unit, after[0].cells)) else ()
    roles = {heading(cell).role for cell in (*row.cells[:200], *below[:200])} - {None}
    return "frequency" in roles and len(roles) > 1


def _titles(cells: Sequence[str], width: int) -> list[str]:
    """Where spaces part the cells, they have also parted the words of each heading. Join these again."""
    if len([cell for cell in cells if cell]) > width and not any(" " in cell for cell in cells):
        with_units = "".join(f"{' ' if is_unit(cell) else chr(10)}{cell}" for cell in cells).strip().split("\n")
        for titles in (with_units, re.split(r"(?<=[)\]]) ", " ".join(cells))):
            if len(titles) == width:
                return titles
    return list(cells)


def _columns(shape: CellRow, titles: Sequence[str], body: Sequence[CellRow]) -> list[Column]:
    used = [k for k, cell in enumerate(shape.cells) if cell]
    for row in body:
        if len(row.filled) != len(used) and not _numbers(row):
            raise TextError(row.line, "this row is no part of the table. Remove it, or put '#' before it.")
        require_fit(row, used, shape.line)
    lines = [row.line for row in body]
    return [Column(titles[k], [row.cells[k] for row in body], lines, _shown(body, k)) for k in used]


def _shown(body: Sequence[CellRow], k: int) -> dict[int, Shown]:
    return {index: row.shown[k] for index, row in enumerate(body) if k in row.shown}
