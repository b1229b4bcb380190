"""Numbers with units. Everything is converted to the bare units: a ratio, rad/s, seconds, degrees or percent."""

import math
import re
from typing import Literal

from robustkit.model import exact
from robustkit.model import formula as f
from robustkit.model.exact import Number
from robustkit.model.statespace import Band
from robustkit.spec.expressions import Names, expression
from robustkit.spec.functions import constant
from robustkit.spec.node import Node

Dimension = Literal["number", "ratio", "frequency", "time", "percentage", "angle", "rate"]
BARE: dict[Dimension, str] = {"frequency": "rad/s", "time": "s", "percentage": "%", "angle": "deg", "rate": "1/s"}

# The factor to the bare unit, and whether it is also multiplied by 2 pi.
_UNITS: dict[Dimension, dict[str, tuple[str, bool]]] = {
    "number": {},
    "rate": {"rad/s": ("1", False)},
    "ratio": {"dB": ("1", False), "%": ("0.01", False)},
    "frequency": {
        "rad/s": ("1", False),
        "rad/min": ("1/60", False),
        "Hz": ("1", True),
        "kHz": ("1e3", True),
        "MHz": ("1e6", True),
        "mHz": ("1e-3", True),
        "rpm": ("1/60", True),
    },
    "time": {
        "s": ("1", False),
        "ms": ("1e-3", False),
        "us": ("1e-6", False),
        "min": ("60", False),
        "h": ("3600", False),
    },
    "percentage": {"%": ("1", False)},
    "angle": {"deg": ("1", False), "°": ("1", False), "rad": ("360", False)},
}
_KNOWN = sorted({unit for units in _UNITS.values() for unit in units}, key=len, reverse=True)
_WITH_UNIT = re.compile(rf"(?s)(.*(?:[0-9.)]|\w\s))\s*({'|'.join(map(re.escape, _KNOWN))})", re.IGNORECASE)


def _split(node: Node) -> tuple[str, str | None]:
    text = node.text("a number").strip()
    match = _WITH_UNIT.fullmatch(text) if len(text) < 1000 else None
    # In "k2s" the s belongs to the name.
    if match is None or (
        re.search(r"(?<![\w.])[^\W\d]\w*$", match[1]) and match.end(1) == match.start(2) and match[2] != "%"
    ):
        return text, None
    return match[1], match[2]


def has_unit(node: Node) -> bool:
    return isinstance(node.value, str) and _split(node)[1] is not None


def exact_quantity(node: Node, scope: Names, *dimensions: Dimension) -> Number:
    text, unit = _split(node)
    with node.locating():
        value = constant(expression(node, scope, text), "its value")
        if unit is None:
            return value
        units = {name: scale for dimension in dimensions for name, scale in _UNITS[dimension].items()}
        matches = [name for name in units if name == unit] or [name for name in units if name.lower() == unit.lower()]
        if len(matches) != 1:
            mend = f"Write a bare number, or use {', '.join(units)}." if units else "Write a bare number."
            raise node.error(f"the unit '{unit}' does not fit here. {mend}")
        if matches[0] == "dB":
            return f.number_of(scope.arithmetic.power(f.scalar(10), f.scalar(value / 20)))
        factor, cyclic = units[matches[0]]
        value /= 2 * scope.arithmetic.pi() if matches[0] == "rad" else 1
        return value * exact.number(factor) * (2 * scope.arithmetic.pi() if cyclic else 1)


def quantity(node: Node, scope: Names, dimension: Dimension) -> float:
    """A number that may be infinite."""
    if re.fullmatch(r"\+?\.?inf(inity)?", _split(node)[0].strip(), re.IGNORECASE):
        return math.inf
    with node.locating():
        return exact.to_float(exact_quantity(node, scope, dimension))


def pair(node: Node, example: str) -> list[Node]:
    items = node.items()
    if len(items) != 2:
        raise node.error(f"expected two values with a comma between them, such as {example}.")
    return items


def band(node: Node, scope: Names) -> Band:
    items = pair(node, "[0, 2 Hz]")
    low, high = (quantity(item, scope, "frequency") for item in items)
    if not 0 <= low <= high or low == math.inf:
        raise node.error(
            f"[{low:g}, {high:g}] rad/s is not a band. Give a lower end of at least 0, then the upper end."
        )
    if low > 0 and high < math.inf and has_unit(items[1]) and not has_unit(items[0]) and "rad/s" not in items[1].text():
        raise node.error("only the upper end has a unit, and a bare number is in rad/s. Write the unit on both ends.")
    return low, high
