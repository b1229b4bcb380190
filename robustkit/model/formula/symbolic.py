"""Multiplies a formula out over s and its scalar unknowns, and writes it again in canonical forms.

The written order of a formula can give an LFT that differentiates a signal, or that has two copies of a
mode. The canonical forms do neither, though they may repeat a parameter more often.
"""

from collections.abc import Iterator, Sequence
from functools import reduce

import flint
import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational
from robustkit.model.exact.matrices import Exact, Polynomial
from robustkit.model.exact.rational import Rational, TooComplex
from robustkit.model.formula import tree as f
from robustkit.model.formula.tree import Fixed, Formula, Inverse, Leaf, Opaque, Realisation, Sum

MAX_REWRITTEN_USES = 60  # of unknowns; a longer canonical form is slow to realise and too loose to be of use
_MAX_ORDER = 16  # of a state-space model that is turned into a transfer matrix
_MAX_ENTRIES = 400  # of a matrix that is multiplied out; each entry costs greatest common divisors


def canonical_forms(formula: Formula) -> Iterator[tuple[Formula, bool]]:
    """Formulas equal to this one, each with whether it is transposed.

    They are a cascade of sections for each entry, and a controller form for each column or row. Multiplying out lets
    all factors commute, so there are none with a time-varying unknown or a matrix block. Nor are there any if the
    formula is improper or too complex.
    """
    if formula.varies or any((u.rows, u.columns) != f.SCALAR for u in formula.unknowns):
        return
    ring = Ring(formula)
    try:
        matrix = ring.expanded(formula)
        if any(_degree(top) > _degree(bottom) for top, bottom in (ring.parts(entry) for entry in matrix.flat)):
            return
        # Every form writes out each numerator, and so each unknown at least as often as its degree there.
        if sum(sum(ring.parts(entry)[0].degrees()[1:]) for entry in matrix.flat if entry) > MAX_REWRITTEN_USES:
            return
        for transposed, oriented in ((False, matrix), (True, matrix.T)):
            yield f.grid([[ring.cascade(entry) for entry in row] for row in oriented]), transposed
            if formula.shape == f.SCALAR and not transposed and (scaled := ring.time_scaled(matrix[0, 0])):
                yield scaled, False
            if len(oriented) > 1:
                yield f.grid([[ring.column(column) for column in oriented.T]]), transposed
    except TooComplex:  # the caller keeps the form it has
        return


def _degree(polynomial: Polynomial) -> int:
    """The degree in s."""
    return int(polynomial.degrees()[0])


class Ring:
    """Polynomials in s and the unknowns of one formula."""

    def __init__(self, formula: Formula) -> None:
        self.unknowns = sorted(formula.unknowns, key=lambda unknown: unknown.position)
        self.context = flint.fmpq_mpoly_ctx.get(("x", 1 + len(self.unknowns)), "lex")
        self.variable = formula.variable or "s"
        self.unit = self.context.constant(1)
        self.s, *self.variables = self.context.gens()
        self._done: dict[Formula, Exact] = {}

    def parts(self, entry: rational.Entry) -> tuple[Polynomial, Polynomial]:
        return rational.parts(entry, self.unit)

    def expanded(self, node: Formula) -> Exact:
        if node not in self._done:
            if node.shape[0] * node.shape[1] > _MAX_ENTRIES:
                raise TooComplex
            self._done[node] = self._expand(node, [self.expanded(child) for child in node.children])
        return self._done[node]

    def _expand(self, node: Formula, children: list[Exact]) -> Exact:
        match node:
            case Fixed():
                lifted: Exact = np.frompyfunc(self._lifted, 1, 1)(node.matrix)
                return lifted
            case Leaf():
                return exact.scalar(Rational(self.variables[self.unknowns.index(node.unknown)], self.unit))
            case Sum():
                matrix = exact.zeros(*node.shape)
                for (row, column), child in zip(node.corners, children, strict=True):
                    matrix[row : row + len(child), column : column + child.shape[1]] += child
                return matrix
            case Opaque():
                raise TooComplex
            case Inverse():
                return self._inverse(children[0], node)
            case Realisation(order=n):
                if n > _MAX_ORDER:
                    raise TooComplex
                X = children[0]
                resolvent = self._inverse(exact.eye(n) * exact.scalar(Rational(self.s, self.unit)) - X[:n, :n], node)
                transfer: Exact = X[n:, n:] + X[n:, :n] @ resolvent @ X[:n, n:]
                return transfer
        return rational.product(*children)

    def _inverse(self, matrix: Exact, node: Formula) -> Exact:
        inverse = rational.inverse(matrix)
        if inverse is None:
            raise f.singular(node)
        return inverse

    def _lifted(self, entry: rational.Entry) -> rational.Entry:
        if not isinstance(entry, Rational):
            return entry
        rest = (0,) * len(self.unknowns)
        sides = (entry.numerator, entry.denominator)
        return Rational(
            *(self.context.from_dict({(k, *rest): c for k, c in enumerate(p.coeffs()) if c}) for p in sides)
        )

    def cascade(self, entry: rational.Entry) -> Formula:
        """A scalar as a gain times proper sections, one for each factor of the denominator where possible."""
        if not isinstance(entry, Rational):
            return f.scalar(entry)
        (gain, tops), (divisor, bottoms) = entry.numerator.factor(), entry.denominator.factor()
        tops, bottoms = ([factor for factor, count in side for _ in range(count)] for side in (tops, bottoms))
        pieces: list[Formula] = [f.scalar(gain / divisor)]
        pieces += [f.invert(self._static(factor)) for factor in bottoms if not _degree(factor)]
        pieces += [self._static(factor) for factor in tops if not _degree(factor)]
        sections = [(self.unit, factor) for factor in bottoms if _degree(factor)]
        for factor in sorted((top for top in tops if _degree(top)), key=_degree, reverse=True):
            sections.sort(key=lambda section: _degree(section[1]) - _degree(section[0]))
            top, bottom = sections.pop()
            while _degree(top * factor) > _degree(bottom):
                other_top, other_bottom = sections.pop()
                top, bottom = top * other_top, bottom * other_bottom
            sections.append((top * factor, bottom))
        return reduce(f.multiply, pieces + [self._controller_form([top], bottom) for top, bottom in sections])

    def time_scaled(self, entry: rational.Entry) -> Formula | None:
        """The cascade with each mode s² + a w s + b w² written in s / w, which uses its frequency w only twice."""
        modes = []
        for factor, count in self.parts(entry)[1].factor()[1]:
            for index, w in enumerate(self.variables, 1):
                if _degree(factor) == 2 and count == 1 and all(key[0] + key[index] == 2 for key in factor.monoms()):
                    rest = entry * rational.ratio(factor, w**2)
                    if isinstance(rest, Rational) and _degree(rest.numerator) > _degree(rest.denominator):
                        break
                    unit = self._controller_form([self.unit], factor.subs({index: 1}))
                    speed = f.diagonal([f.widened(f.leaf(self.unknowns[index - 1]), 2), f.scalar(1)])
                    modes.append(f.realisation(f.multiply(speed, unit.children[0]), 2, self.variable))
                    entry = rest
                    break
        return reduce(f.multiply, modes, self.cascade(entry)) if modes else None

    def column(self, entries: Exact) -> Formula:
        """A column in controller form, over its common denominator."""
        bottom = rational.common_denominator(entries, self.unit)
        return self._controller_form([top * (bottom / own) for top, own in map(self.parts, entries)], bottom)

    def _controller_form(self, tops: Sequence[Polynomial], bottom: Polynomial) -> Formula:
        """The states are x and its derivatives, where bottom · x = u."""
        n = _degree(bottom)
        *lower, leading = self._coefficients(bottom, n)
        highest = f.multiply(f.invert(leading), f.grid([[*map(f.negate, lower), f.scalar(1)]]))
        derivatives = f.placed((n + 1, n + 1), [(0, 0, f.identity(n)), (n, 0, highest)])
        outputs = f.grid([self._coefficients(top, n) for top in tops])
        rows = f.placed((n + len(tops), n + 1), [(0, 1, f.identity(n)), (n, 0, outputs)])
        return f.realisation(f.multiply(rows, derivatives), n, self.variable)

    def _coefficients(self, polynomial: Polynomial, degree: int) -> list[Formula]:
        terms = polynomial.to_dict()
        powers = ({(0, *key[1:]): value for key, value in terms.items() if key[0] == k} for k in range(degree + 1))
        return [self._static(self.context.from_dict(part)) for part in powers]

    def _static(self, polynomial: Polynomial) -> Formula:
        """A polynomial in the unknowns, factored and then in Horner form."""
        if polynomial.is_constant():
            return f.scalar(exact.ZERO if polynomial.is_zero() else polynomial.leading_coefficient())
        gain, factors = polynomial.factor()
        return reduce(
            f.multiply, [f.power(self._horner(factor), int(count)) for factor, count in factors], f.scalar(gain)
        )

    def _horner(self, polynomial: Polynomial) -> Formula:
        index = int(np.argmax(np.count_nonzero(np.array(polynomial.monoms(), dtype=int), axis=0))) - 1
        quotient, remainder = divmod(polynomial, self.variables[index])
        return f.add(f.multiply(f.leaf(self.unknowns[index]), self._static(quotient)), self._static(remainder))
