"""Rational formulas for the functions of uncertain parameters, each tied to its one parameter.

| where a parameter p occurs                    | its coordinate t   | then, exactly                                |
| only in one monotone function f               | f(p)               | f(p) = t                                     |
| only in sin, cos and tan of m a p + b         | tan(a p / 2)       | exp(j a p) = (1 + j t) / (1 - j t)           |
| only in exp, sinh, cosh and tanh of m a p + b | exp(a p)           | exp(m a p) = t^m                             |
| plainly, and as a factor a p + b under roots  | (a p + b)^(1 / n)  | a p + b = t^n                                |

Here m and n are small whole numbers. Any other function becomes a rational approximation plus a bounded residual.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce

import flint

from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Number
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.approximants import approximant, horner
from robustkit.model.formula.coordinates import DIGITS, UNIT, Coordinate, Residual, StandIn, Turn, fitted_range
from robustkit.model.formula.elementary import Elementary, Function, applied, evaluated, written
from robustkit.model.formula.enclosures import Undefined, clipped, enclosure, occurrences, scaled_box, shortened
from robustkit.model.formula.kinds import Parameter, elements
from robustkit.model.formula.tree import Delay, Formula, Inverse, Leaf, Product, Sum
from robustkit.model.formula.unknowns import ADDED, Group, Unknown

_TURNS, _EXPONENTIALS = ("sin", "cos", "tan"), ("exp", "sinh", "cosh", "tanh")
_MONOTONY_STEPS = 16
_MOST_MULTIPLE = 6  # of a coordinate in one function. Beyond it an approximation repeats less
_WIDEST_HALF_ANGLE = exact.number("5.3")  # radians, or about 300°. A wider range takes a quarter of the angle
_TURN = evaluated("a turn", lambda: 2 * flint.arb.pi())[0]
# A range that has stopped growing, at a whole turn or the end of a domain, is reached at this part of the share. So a
# proof for slightly less than that share still holds all of it.
_EARLY = exact.number("0.85")
_REACHES = [1 + exact.ONE / 4**k for k in (1, 2, 4, 8)] + [exact.ONE]  # times the share, for an approximation
_RESIDUAL_ROOM = 4  # a residual's bound holds from this many times less than the share

Affine = dict[Parameter | None, Number]  # the coefficient of each parameter, and under None the constant
Half = tuple[Parameter, int]  # of a whole turn: 1 for the half round the centre, and -1 for the far one
Factor = tuple[Parameter, Number]  # the parameter plus a number


@dataclass(frozen=True, eq=False)
class RationalForm:
    """`values` make the formulas rational in the `stand_ins` and the other unknowns. `substituted` takes them."""

    values: Mapping[Unknown, Formula]
    stand_ins: Sequence[StandIn]
    turning: Sequence[Parameter]  # whose range holds a whole period of the formulas

    def holds(self, share: Number, size: Number, own_half: bool = False) -> bool:
        """Whether its set for |δ| ≤ `size` holds every member of the true one with |δ| ≤ `share`.

        With `own_half`, only the members in its half of a turn count.
        """
        return share <= size and all(
            each.spans(UNIT, size) if own_half and isinstance(each, Turn) and each.half else each.holds(share, size)
            for each in self.stand_ins
        )


def functions_in(formulas: Iterable[Formula]) -> list[Elementary]:
    """All of them, those in delays and in other functions too. Each comes once, and after those inside it."""
    nodes = (node for formula in _with_durations(formulas) for node in rewriting.walk(formula))
    found = {node.key: node for node in nodes if isinstance(node, Elementary)}
    return sorted(found.values(), key=lambda node: (len(node.key.name), node.key.name))


def _with_durations(formulas: Iterable[Formula]) -> Iterator[Formula]:
    for formula in formulas:
        yield formula
        yield from (unknown.duration for unknown in formula.unknowns if isinstance(unknown, Delay))


def _outermost(formulas: Iterable[Formula]) -> tuple[list[Elementary], set[Unknown]]:
    """The functions, and the unknowns, that occur inside no function."""
    functions, plain, pending = dict[Unknown, Elementary](), set[Unknown](), list(formulas)
    seen = set(pending)
    while pending:
        node = pending.pop()
        if isinstance(node, Elementary):
            functions[node.key] = node
        elif isinstance(node, Leaf):
            plain.add(node.unknown)
        else:
            pending += [child for child in node.children if child not in seen]
            seen.update(node.children)
    return list(functions.values()), plain


def rational_form(formulas: Sequence[Formula], share: Number, half: Half | None = None) -> RationalForm:
    """The form whose set, for |δ| ≤ `share`, is the true one at that share, and wider only by residuals and rounding.

    Raises Undefined if a function has no bound there.
    """
    unknowns = frozenset().union(*(formula.unknowns for formula in formulas))
    builder = _Builder(
        share, {unknown: f.leaf(unknown) for unknown in unknowns if not isinstance(unknown, Delay)}, half
    )
    outer, plain = _outermost(_with_durations(formulas))
    alone = [node for node in outer if _stands_alone(node, outer, plain, share)]
    for node in alone:
        builder.values[node.key] = builder.coordinate(_parameters(node)[0], node)
    functions = functions_in(node for node in outer if node not in alone)
    builder.add_turns(_family(functions, plain, _TURNS))
    builder.add_exponentials(_family(functions, plain, _EXPONENTIALS))
    builder.add_roots(functions)
    for node in functions:
        if node.key not in builder.values:
            builder.approximate(node)
    for delay in (unknown for unknown in unknowns if isinstance(unknown, Delay)):
        builder.values[delay] = rewriting.delay(rewriting.substituted(delay.duration, builder.values))
    return RationalForm(builder.values, builder.stand_ins, builder.turning)


def _parameters(node: Formula) -> list[Parameter]:
    return [each for each in elements(node.unknowns) if isinstance(each, Parameter)]


def _stands_alone(node: Elementary, outer: Sequence[Elementary], plain: set[Unknown], share: Number) -> bool:
    """Whether its one parameter occurs nowhere else, and it seems monotone. A wrong guess costs only sharpness."""
    elsewhere = plain.union(*(other.unknowns for other in outer if other is not node))
    if occurrences(node) != 1 or node.unknowns & elsewhere:
        return False
    ((parameter, (low, high)),) = scaled_box(node.unknowns, share).items()
    points = (low + (high - low) * k / _MONOTONY_STEPS for k in range(_MONOTONY_STEPS + 1))
    values = [enclosure(node, {parameter: (x, x)}, where_defined=True)[0] for x in points]
    least, greatest = enclosure(node, {parameter: (low, high)}, where_defined=True)
    spread = abs(values[-1] - values[0])
    moves = spread > max(abs(least), abs(greatest)) / 10**20  # as it does not where the parameter is multiplied by 0
    return moves and sorted(values) in (values, values[::-1]) and greatest - least < spread * (1 + exact.ONE / 10**9)


def _affine(node: Formula) -> Affine | None:
    if (number := f.number_of(node)) is not None:
        return {None: number}
    if isinstance(node, Leaf) and isinstance(node.unknown, Parameter):
        return {node.unknown: exact.ONE, None: exact.ZERO}
    parts = [part for part in map(_affine, node.children) if part is not None]
    if len(parts) < len(node.children):
        return None
    if isinstance(node, Sum):
        total = {key: sum((part.get(key, exact.ZERO) for part in parts), exact.ZERO) for part in parts for key in part}
    elif isinstance(node, Product) and min(map(len, parts)) == 1:
        constant, other = sorted(parts, key=len)
        total = {key: value * constant[None] for key, value in other.items()}
    else:
        return None
    return {key: value for key, value in total.items() if value or key is None}


def _base(slopes: Iterable[Number]) -> Number:
    """The greatest number of which all are whole multiples."""
    return reduce(lambda a, b: flint.fmpq((a.p * b.q).gcd(b.p * a.q), a.q * b.q), slopes, exact.ZERO)


def _family(functions: Sequence[Elementary], plain: set[Unknown], names: Sequence[str]) -> dict[Elementary, Affine]:
    """Those with these names and affine arguments, whose parameters occur in no other way."""
    forms = {node: _affine(node.children[0]) for node in functions if node.function.name in names}
    family = {node: form for node, form in forms.items() if form is not None}
    while True:
        others = [node.children[0] for node in functions if node not in family]
        taken = plain | _outermost(others)[1]
        for parameter, slopes in _slopes(family).items():
            if max(map(abs, slopes)) > _MOST_MULTIPLE * _base(slopes):
                taken.add(parameter)
        kept = {node: form for node, form in family.items() if not taken & node.unknowns}
        if len(kept) == len(family):
            return family
        family = kept


def _slopes(family: Mapping[Elementary, Affine]) -> dict[Parameter, list[Number]]:
    parameters = {key for form in family.values() for key in form if key is not None}
    return {p: [form[p] for form in family.values() if p in form] for p in sorted(parameters, key=lambda p: p.position)}


def _monomial(node: Formula) -> tuple[Number, list[tuple[Factor, int]]] | None:
    """A constant, and factors with their exponents of ±1."""
    if (form := _affine(node)) is not None:
        constant = form.pop(None)
        factors = [((p, constant / slope), 1) for p, slope in form.items() if p is not None]
        return None if len(form) > 1 else (next(iter(form.values()), constant), factors)
    parts = [part for part in map(_monomial, node.children) if part is not None]
    if isinstance(node, Inverse) and parts and parts[0][0]:
        return 1 / parts[0][0], [(factor, -power) for factor, power in parts[0][1]]
    if isinstance(node, Product) and len(parts) == 2:
        return parts[0][0] * parts[1][0], parts[0][1] + parts[1][1]
    return None


def _sign(factor: Factor) -> int:
    """On the stated range, or 0 if it changes there."""
    parameter, shift = factor
    return 1 if parameter.low + shift >= 0 else -1 if parameter.high + shift <= 0 else 0


def _linear(parameter: Parameter, slope: Number, zero: Number) -> Formula:
    return f.multiply(f.scalar(slope), f.subtract(f.leaf(parameter), f.scalar(zero)))


def _constant(name: str, number: Number) -> Number:
    return f.known_number(applied(Function(name), f.scalar(number)))


@dataclass
class _Builder:
    share: Number
    values: dict[Unknown, Formula]
    half: Half | None
    stand_ins: list[StandIn] = field(default_factory=list)
    turning: list[Parameter] = field(default_factory=list)

    def coordinate(
        self,
        parameter: Parameter,
        meaning: Formula,
        kind: Callable[..., Coordinate] = Coordinate,
        whole_at: Number | None = None,
    ) -> Formula:
        """With `whole_at`, its range is from -1 to 1 at that |δ|."""
        if whole_at is None:
            centre = enclosure(meaning, scaled_box([parameter], exact.ZERO))[0]
            early = self.share * _EARLY
            ends, inner = (
                enclosure(meaning, scaled_box([parameter], k), where_defined=True) for k in (self.share, early)
            )
            below, above = (early if end == other else self.share for end, other in zip(ends, inner, strict=True))
            numbers = fitted_range(centre, ends, (below, above))
        else:
            numbers = fitted_range(exact.ZERO, UNIT, (whole_at, whole_at))
        same = {"position": parameter.position, "time_varying": parameter.time_varying}
        self.stand_ins.append(
            kind(parameter.name, meaning=meaning, original=parameter, share=self.share, **same, **numbers)
        )
        return f.leaf(self.stand_ins[-1])

    def add_turns(self, family: Mapping[Elementary, Affine]) -> None:
        """A rotation by m times the angle is (1 + j t)^(2m) / (1 + t²)^m, which repeats t just 2m times."""
        turns = {p: self._turn(p, _base(slopes)) for p, slopes in _slopes(family).items()}
        for node, form in family.items():
            own = [p for p in turns if p in form]
            phase = form[None] + sum(form[p] * turns[p][2] for p in own)
            cosine, sine = (f.scalar(_constant(name, phase)) for name in ("cos", "sin"))
            for p in own:
                c, n = _rotation(turns[p][0], int(form[p] / turns[p][1]), opposite=self.half == (p, -1))
                cosine, sine = _combined(cosine, c, f.negate(sine), n), _combined(sine, c, cosine, n)
            self.values[node.key] = {"cos": cosine, "sin": sine}.get(node.function.name) or f.divide(sine, cosine)

    def _turn(self, parameter: Parameter, base: Number) -> tuple[Formula, Number, Number]:
        """t = tan(a (p - zero) / 2), with a and zero. For the far half of a turn, t is that of half a turn further."""
        (low, high), period = scaled_box([parameter], self.share)[parameter], _TURN / base
        zero, whole_at, side = (low + high) / 2, None, self.half[1] if self.half and self.half[0] is parameter else 0
        if high - low >= period:
            first = _first_share(lambda a, b: b - a >= period, parameter, self.share)
            zero, whole_at = parameter.centre, max(first, self.share * _EARLY)
        assert whole_at or not side, "only a whole turn is halved"
        whole = not side and base * (high - low) > _WIDEST_HALF_ANGLE
        base, start = base / 2 if whole else base, zero + period / 2 if side < 0 else zero
        kind = partial(Turn, slope=base / 2, zero=start, period=period, whole=whole, half=bool(side))
        meaning = applied(Function("tan"), _linear(parameter, base / 2, start))
        self.turning += [parameter] if whole_at else []
        return self.coordinate(parameter, meaning, kind, whole_at), base, zero

    def add_exponentials(self, family: Mapping[Elementary, Affine]) -> None:
        bases = {p: _base(slopes) for p, slopes in _slopes(family).items()}
        growths = {p: self.coordinate(p, applied(Function("exp"), _linear(p, a, p.centre))) for p, a in bases.items()}
        for node, form in family.items():
            own = [p for p in bases if p in form]
            start = f.scalar(_constant("exp", form[None] + sum(form[p] * p.centre for p in own)))
            up = reduce(f.multiply, (f.power(growths[p], int(form[p] / bases[p])) for p in own), start)
            name = node.function.name
            if name == "tanh":
                value = f.subtract(f.scalar(1), f.divide(f.scalar(2), f.add(f.scalar(1), f.multiply(up, up))))
            elif name != "exp":
                value = f.divide((f.add if name == "cosh" else f.subtract)(up, f.invert(up)), f.scalar(2))
            self.values[node.key] = up if name == "exp" else value

    def add_roots(self, functions: Sequence[Elementary]) -> None:
        """The root of a product is the product of the roots, while each factor keeps its sign."""
        forms = {node: _monomial(node.children[0]) for node in functions if node.function.name == "power"}
        family = {node: form for node, form in forms.items() if form and form[0] and all(_sign(x) for x, _ in form[1])}
        while True:
            degrees: dict[Factor, int] = {}
            for node, (_, factors) in family.items():
                for factor, _ in factors:
                    degrees[factor] = math.lcm(degrees.get(factor, 1), int(node.function.exponent.q))
            owners = [p for p, _ in degrees]
            taken = {p for (p, _), n in degrees.items() if n > _MOST_MULTIPLE or owners.count(p) > 1}
            if not taken:
                break
            family = {node: form for node, form in family.items() if not taken & node.unknowns}
        # With one factor of the wrong sign a root has no value, and that member does not count. With two it has one.
        limits = [sorted(_share_at_zero(x) for x, _ in factors)[1:2] for _, factors in family.values()]
        reach = min((exact.number(each) for limit in limits for each in limit if each < math.inf), default=None)
        roots = {}
        for (p, shift), n in degrees.items():
            sign = exact.number(_sign((p, shift)))
            meaning = applied(Function("power", exact.ONE / n), _linear(p, sign, -shift))
            roots[p, shift] = self.coordinate(p, meaning, partial(Coordinate, reach=reach))
            self.values[p] = f.subtract(f.multiply(f.scalar(sign), f.power(roots[p, shift], n)), f.scalar(shift))
        for node, (constant, factors) in family.items():
            start = applied(node.function, f.scalar(constant * math.prod(_sign(x) for x, _ in factors)))
            powers = (f.power(roots[x], int(k * degrees[x] * node.function.exponent)) for x, k in factors)
            self.values[node.key] = reduce(f.multiply, powers, start)

    def approximate(self, node: Elementary) -> None:
        (argument,), function = node.children, node.function
        for factor in _REACHES:
            try:
                box = scaled_box(node.unknowns, self.share * factor)
                low, high = clipped(function, enclosure(argument, box, where_defined=True))
                fit = approximant(
                    function, clipped(function, shortened((low, high), DIGITS)) if low < high else (low, high)
                )
                break
            except Undefined:
                if factor == 1:
                    raise
        value = fit.of(rewriting.substituted(argument, self.values))
        spread = fit.error * _RESIDUAL_ROOM / min(self.share, exact.ONE * _RESIDUAL_ROOM)
        residual = Residual(
            f"remainder of {written(node)}",
            position=(Group.PARAMETERS, ADDED - 1, len(self.stand_ins)),
            time_varying=node.varies,
            meaning=f.subtract(node, fit.of(argument)),
            error=fit.error,
            reach=self.share * factor,
            nominal=exact.ZERO,
            low=-spread,
            high=spread,
        )
        self.stand_ins.append(residual if fit.error else replace(residual, low=-exact.ONE, high=exact.ONE))
        self.values[node.key] = f.add(value, f.leaf(residual)) if fit.error else value


def _rotation(t: Formula, multiple: int, opposite: bool) -> tuple[Formula, Formula]:
    """The cosine and the sine of a whole number times 2 atan(t), or times the `opposite` angle, which is π more."""
    m, sign = abs(multiple), 1 if multiple > 0 else -1
    terms = [exact.number(math.comb(2 * m, k) * (-1) ** (k // 2 + m * opposite)) for k in range(2 * m + 1)]
    below = f.invert(horner((flint.fmpq_poly([1, 0, 1]) ** m).coeffs(), t))
    real, imaginary = ([term * (k % 2 == odd) * sign**odd for k, term in enumerate(terms)] for odd in (0, 1))
    return f.multiply(horner(real, t), below), f.multiply(horner(imaginary, t), below)


def _combined(a: Formula, b: Formula, c: Formula, d: Formula) -> Formula:
    """a b + c d, without a term whose first factor is 0."""
    return reduce(f.add, (f.multiply(x, y) for x, y in ((a, b), (c, d)) if f.number_of(x) != 0), f.scalar(0))


def _first_share(test: Callable[[Number, Number], bool], parameter: Parameter, share: Number) -> Number:
    """Nearly the least share at which the parameter's range passes a test that it passes at `share`."""
    steps = (share * k / 20 for k in range(1, 21))
    return next(each for each in steps if test(*scaled_box([parameter], each)[parameter]))


def _share_at_zero(factor: Factor) -> float:
    delta = factor[0].delta(-factor[1])
    return math.inf if delta is None else math.nextafter(abs(float(delta)), 0) if abs(delta) != 1 else 1.0
