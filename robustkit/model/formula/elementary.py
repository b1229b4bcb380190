"""Elementary functions, such as sin and sqrt, of a number or of a formula in uncertain parameters."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any

import flint

from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Number
from robustkit.model.formula import tree as f
from robustkit.model.formula import values
from robustkit.model.formula.tree import SCALAR, Fixed, Formula, Inverse, Leaf, Opaque, Product, Sum
from robustkit.model.formula.unknowns import Group, Unknown

PRECISION = 400  # bits, which leave room for cancellation above the 30 digits that are kept
LARGEST = 1e300  # within the range of floats
_WIDEST_BALL = 1e-40  # a result that is known less well than this lies at a singularity

NAMES = ("sqrt", "exp", "log", "log10", "abs", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh")
HALF = exact.ONE / 2


@dataclass(frozen=True)
class Function:
    """One of NAMES other than sqrt, or "power" with an exponent that is not whole."""

    name: str
    exponent: Number = exact.ONE

    @staticmethod
    def called(name: str) -> "Function":
        return Function("power", HALF) if name == "sqrt" else Function(name)

    @property
    def title(self) -> str:
        return self.name if self.name != "power" else "sqrt" if self.exponent == HALF else "a fractional power"

    def __call__(self, ball: Any) -> Any:
        """Of a FLINT ball. Outside the domain the result is not finite."""
        if self.name == "power":
            return ball.sqrt() if self.exponent == HALF else ball ** flint.arb(self.exponent)
        if self.name == "log10":
            return ball.log_base(10)
        return abs(ball) if self.name == "abs" else getattr(ball, self.name)()

    def written(self, argument: str) -> str:
        if self.name == "power" and self.exponent != HALF:
            return f"({argument})^({values.text(self.exponent)})"
        return f"{self.title}({argument})"


def evaluated(name: str, function: Callable[..., Any], *arguments: Number) -> tuple[Number, bool]:
    """A function of FLINT balls to 30 digits, and whether that rounded it."""
    with flint.ctx.workprec(PRECISION):
        ball = function(*(flint.arb(argument) for argument in arguments))
        if not ball.is_finite() or abs(ball) > LARGEST or ball.rad() > _WIDEST_BALL * (1 + abs(ball.mid())):
            at = ", ".join(f"{float(flint.arb(argument)):g}" for argument in arguments)
            raise ModelError(f"{name} has no finite real value at {at}. Check its argument.")
        value = exact.rounded_ball(ball)
        return value, not ball.overlaps(flint.arb(value))


@dataclass(frozen=True, eq=False, kw_only=True)
class Elementary(Opaque):
    """A function of its child, which is made of numbers, parameters and other such functions, and holds no matrix.

    A member of the set gives it its true value. Proofs put a rational formula in its place: see `coordinates.py`.
    """

    function: Function

    @cached_property
    def key(self) -> Unknown:
        return _key(written(self), self.unknowns)

    def with_child(self, child: Formula) -> Formula:
        return applied(self.function, child)

    @property
    def obstacle(self) -> str:
        names = ", ".join(sorted(f"'{unknown.name}'" for unknown in self.unknowns))
        return f"{self.function.title} is not rational in the uncertain {names}"


@lru_cache(maxsize=4096)
def _key(text: str, _: frozenset[Unknown]) -> Unknown:
    """The same for all that are written alike, in the same parameters."""
    return Unknown(text, position=(Group.OTHERS,))


def applied(function: Function, argument: Formula) -> Formula:
    """The function of a 1 by 1 formula without dynamics, whose only unknowns are parameters."""
    if (number := f.number_of(argument)) is not None:
        return f.scalar(abs(number) if function.name == "abs" else evaluated(function.title, function, number)[0])
    plain = _entry(argument, 0, 0)
    return Elementary(SCALAR, (plain,), function=function) if plain.unknowns else applied(function, plain)


def _entry(node: Formula, row: int, column: int) -> Formula:
    """One entry, in sums, products and inverses of single numbers."""
    if isinstance(node, Fixed):
        return f.entry(node, row, column)
    if isinstance(node, Leaf | Opaque):
        return node
    if isinstance(node, Sum):
        inside = [(child, row - r, column - c) for (r, c), child in zip(node.corners, node.children, strict=True)]
        terms = [_entry(each, r, c) for each, r, c in inside if 0 <= r < each.shape[0] and 0 <= c < each.shape[1]]
        return f.placed(SCALAR, [(0, 0, term) for term in terms])
    if isinstance(node, Inverse):
        if node.shape != SCALAR:
            raise ModelError("the argument of a function holds the inverse of an uncertain matrix. Write it out.")
        return f.invert(_entry(node.children[0], 0, 0))
    left, right = node.children
    if left is right and node.shape == SCALAR:  # which keeps a square a square
        root = _entry(left, 0, 0)
        return f.multiply(root, root)
    if SCALAR in (left.shape, right.shape):
        pairs = [[_entry(each, *((0, 0) if each.shape == SCALAR else (row, column))) for each in node.children]]
    else:
        pairs = [[_entry(left, row, k), _entry(right, k, column)] for k in range(left.shape[1])]
    products = (f.multiply(*pair) for pair in pairs if all(f.number_of(each) != 0 for each in pair))
    return reduce(f.add, products, f.scalar(0))


def written(node: Formula) -> str:
    """An expression for a formula such as the child of an `Elementary`, in the names of its parameters."""
    if isinstance(node, Leaf):
        return node.unknown.name
    if isinstance(node, Elementary):
        return node.function.written(written(node.children[0]))
    if isinstance(node, Sum):
        return " + ".join(map(written, node.children))
    factors = [f"({written(each)})" if isinstance(each, Sum) else written(each) for each in node.children]
    if isinstance(node, Inverse):
        return f"1/({written(node.children[0])})"
    return "*".join(factors) if isinstance(node, Product) else values.text(f.known_number(node))
