"""Intervals that hold a formula in parameters and elementary functions. Their ends are exact, and rounded outwards."""

import math
from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import flint

from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Number
from robustkit.model.formula import tree as f
from robustkit.model.formula.elementary import LARGEST, PRECISION, Elementary, Function
from robustkit.model.formula.kinds import Parameter
from robustkit.model.formula.tree import Formula, Inverse, Leaf, Product, Sum
from robustkit.model.formula.unknowns import Unknown

Interval = tuple[Number, Number]
Box = Mapping[Unknown, Interval]

_MOST_BOXES = 64  # into which the set is cut where a parameter occurs twice, which makes one interval too wide
_AT_A_POLE = 1e25  # a tangent above this is that of a right angle, but for the rounding of π
_SMALLEST = exact.ONE / 2**1000


class Undefined(ModelError):
    """The formula may have no finite real value somewhere in the box."""


def scaled_box(parameters: Iterable[Unknown], share: Number) -> Box:
    """The range of each parameter for |δ| ≤ `share`."""
    box: dict[Unknown, Interval] = {}
    for parameter in parameters:
        assert isinstance(parameter, Parameter)
        low, high = parameter.value(-share), parameter.value(share)
        if low is None or high is None or not low <= parameter.centre <= high:
            raise Undefined(f"the range of '{parameter.name}' has no end at that size")
        box[parameter] = low, high
    return box


def enclosure(formula: Formula, box: Box, where_defined: bool = False) -> Interval:
    """Raises Undefined at a pole, and outside a function's domain unless only values `where_defined` are wanted."""
    parameters = sorted(formula.unknowns, key=lambda each: each.position)
    count = int(_MOST_BOXES ** (1 / len(parameters))) if occurrences(formula) > len(parameters) else 1
    slices = (
        [(low + (high - low) * k / count, low + (high - low) * (k + 1) / count) for k in range(count)]
        for low, high in (box[each] for each in parameters)
    )
    parts = [_of(formula, dict(zip(parameters, part, strict=True)), where_defined) for part in product(*slices)]
    return min(low for low, _ in parts), max(high for _, high in parts)


def occurrences(node: Formula) -> int:
    """Of parameters, with a square counted once. If each occurs once, `enclosure` is the true range."""
    is_square = isinstance(node, Product) and node.children[0] is node.children[1]
    return isinstance(node, Leaf) + sum(map(occurrences, node.children[is_square:]))


def _of(node: Formula, box: Box, where_defined: bool) -> Interval:
    parts = [_of(child, box, where_defined) for child in dict.fromkeys(node.children)]
    if isinstance(node, Leaf):
        return box[node.unknown]
    if isinstance(node, Elementary):
        return image(node.function, clipped(node.function, parts[0]) if where_defined else parts[0])
    if isinstance(node, Sum):
        terms = [dict(zip(dict.fromkeys(node.children), parts, strict=True))[child] for child in node.children]
        return sum((low for low, _ in terms), exact.ZERO), sum((high for _, high in terms), exact.ZERO)
    if isinstance(node, Product):
        corners = [a * b for a in parts[0] for b in parts[-1]]
        is_square = len(parts) == 1
        return max(min(corners), exact.ZERO) if is_square else min(corners), max(corners)
    if isinstance(node, Inverse):
        low, high = parts[0]
        if low <= 0 <= high:
            raise Undefined("a divisor reaches 0")
        return 1 / high, 1 / low
    return f.known_number(node), f.known_number(node)


def clipped(function: Function, interval: Interval) -> Interval:
    """The interval without what lies beyond a closed end of the function's domain."""
    low, high = interval
    if function.name == "power":
        return max(low, exact.ZERO), max(high, exact.ZERO)
    if function.name in ("asin", "acos"):
        return min(max(low, -exact.ONE), exact.ONE), min(max(high, -exact.ONE), exact.ONE)
    return interval


def image(function: Function, interval: Interval) -> Interval:
    """The values of a function on an interval: those at its ends, and at the turning points between them."""
    (low, high), name = interval, function.name
    if name == "abs":
        return max(low, -high, exact.ZERO), max(-low, high)
    with flint.ctx.workprec(PRECISION):
        balls, turning = [function(flint.arb(end)) for end in interval], list[Number]()
        if name == "cosh" and low < 0 < high:
            turning = [exact.ONE]
        if name in ("sin", "cos", "tan"):  # with its extremes or poles at whole numbers
            first, last = (flint.arb(end) / flint.arb.pi() - (0 if name == "cos" else 0.5) for end in interval)
            whole = range(int(ends(first)[0].ceil()), int(ends(last)[1].floor()) + 1)[:2]
            turning = [exact.number(1 - 2 * (k % 2)) for k in whole]
        largest = _AT_A_POLE if name == "tan" else LARGEST
        if not all(ball.is_finite() and abs(ball) < largest for ball in balls) or (name == "tan" and turning):
            ends_in_words = " to ".join(f"{float(flint.arb(end)):g}" for end in interval)
            raise Undefined(f"{function.title} has no finite real value for some arguments from {ends_in_words}")
        found = [*turning, *(end for ball in balls for end in ends(ball))]
    if name in ("sin", "cos", "tanh"):
        return max(min(found), -exact.ONE), min(max(found), exact.ONE)
    return min(found), max(found)


def ends(ball: Any) -> Interval:
    """Of a finite FLINT ball."""
    if not ball.is_zero() and abs(ball) < _SMALLEST:  # whose exact ends could fill the memory
        return exact.ZERO if ball > 0 else -_SMALLEST, exact.ZERO if ball < 0 else _SMALLEST
    low, high = (
        flint.fmpq(digits) * exact.number(2) ** int(power)
        for digits, power in (ball.lower().man_exp(), ball.upper().man_exp())
    )
    return low, high


def shortened(interval: Interval, digits: int) -> Interval:
    """A wider one, whose ends are decimals with this many digits of its width."""
    low, high = interval
    step = decimal_step(high - low, digits)
    return (low / step).floor() * step, (high / step).ceil() * step


def decimal_step(size: Number, digits: int) -> Number:
    """The power of ten that is this many digits below a positive size."""
    return exact.number(10) ** (math.floor(math.log10(int(size.p)) - math.log10(int(size.q))) - digits)


def float_range(formula: Formula, radius: float) -> tuple[float, float]:
    """Its values, where it has any, while each parameter has |δ| ≤ `radius`. Infinite if they have no bound."""
    try:
        low, high = enclosure(formula, scaled_box(formula.unknowns, exact.number(min(radius, LARGEST))), True)
    except Undefined:
        return -math.inf, math.inf
    return float(low), float(high)
