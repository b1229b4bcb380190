"""A held plant with one input or output delayed by a fraction of a sample: the modified z-transform.

Let the input of x' = A x + B u arrive d samples late, less a time t under one sample T. With Φ = exp(A T) and
Ψ(t) the integral of exp(A τ) from 0 to t,

    x[k + 1] = Φ x[k] + Ψ(T) B u[k - d] + Ψ(t) B (u[k - d + 1] - u[k - d]),    y[k] = C x[k] + D u[k - d].

So the delay moves only the column through which that input enters [x; y], and the characteristic polynomial of
any loop round the plant is affine in that column. A delayed output is a delayed input of the transposed plant.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise

import numpy as np

from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational
from robustkit.model.exact.matrices import Exact, Number, Polynomial
from robustkit.model.formula import tree as f
from robustkit.model.formula.delays import delayed_terms
from robustkit.model.formula.tree import Formula
from robustkit.model.formula.unknowns import Group, Unknown
from robustkit.model.lft.realise import realise
from robustkit.model.time.exponential import exponential_integral

_Z = rational.S.numerator


def without_origin(polynomial: Polynomial) -> tuple[Polynomial, int]:
    """The polynomial without its roots at z = 0, and their number."""
    count = next(k for k, coefficient in enumerate(polynomial.coeffs()) if coefficient)
    return polynomial.right_shift(count), count


@dataclass(frozen=True)
class Port:
    """One input or output of the plant, counting from 0."""

    is_input: bool
    index: int

    def scaled(self, plant: Formula, factor: Formula) -> Formula:
        gains = f.diagonal([factor if k == self.index else f.scalar(1) for k in range(plant.shape[self.is_input])])
        return f.multiply(plant, gains) if self.is_input else f.multiply(gains, plant)


@dataclass(frozen=True, eq=False)
class Stretch:
    """A polynomial b(z; u) that follows the added delay from `end` (u = 0) back to `start` (u = 1), in samples.

    `derivatives` are those by u at 0, from the 0th on. b is constant but for a solution of the differential equation
    whose characteristic polynomial is `modes`. A feedthrough makes b jump. A stretch with `start` = `end` then draws
    a straight line from the polynomial after the jump to the one before it.
    """

    start: Number
    end: Number
    derivatives: tuple[Polynomial, ...]
    modes: Polynomial


@dataclass(frozen=True, eq=False)
class DelayedLoop:
    """With m samples and a fraction added, the poles are the roots of `fixed` + z^-(m + lag) b, for b of a stretch."""

    fixed: Polynomial
    lag: int
    undelayed: Polynomial  # b with nothing added
    stretches: tuple[Stretch, ...]


@dataclass(frozen=True, eq=False)
class OpenPort:
    """A known plant, as Σ exp(-T_k s) (C (sI - A)⁻¹ B_k + D_k), transposed if the port is an output."""

    port: Port
    step: Number
    A: Exact
    C: Exact
    terms: Sequence[tuple[Number, Exact, Exact]]  # T_k in samples, B_k and D_k

    @staticmethod
    def of(plant: Formula, port: Port, step: Number) -> "OpenPort":
        terms = delayed_terms(plant)
        if terms is None:
            raise ModelError("a delay inside a feedback loop of a held model cannot be sampled.")
        parts = list(terms.values())
        system = realise(f.grid([parts] if port.is_input else [[part] for part in parts])).system
        A, B, C, D = (system if port.is_input else system.transposed()).parts()
        each = zip(terms, np.hsplit(B, len(terms)), np.hsplit(D, len(terms)), strict=True)
        return OpenPort(port, step, A, C, [(duration / step, B_k, D_k) for duration, B_k, D_k in each])

    @cached_property
    def column(self) -> Unknown:
        """Stands for the port's column."""
        size = len(self.A) + len(self.C)
        return Unknown("the delayed port", *((size, 1) if self.port.is_input else (1, size)), position=(Group.OTHERS,))

    @cached_property
    def _whole(self) -> Exact:
        return exponential_integral(self.A, self.step)

    def _early(self, samples: Number) -> Exact:
        """Ψ(t), with t in samples."""
        return exponential_integral(self.A, samples * self.step) if samples else 0 * self._whole

    def held(self) -> Formula:
        """The held plant, in z, with `column` in place of that of the port."""
        n, outputs, inputs = len(self.A), len(self.C), self.terms[0][1].shape[1]

        def turned(matrix: Exact) -> Formula:
            return f.fixed(matrix if self.port.is_input else matrix.T)

        others = exact.eye(inputs)
        others[self.port.index, self.port.index] = exact.ZERO
        pieces: list[tuple[int, int, Formula]] = [
            (0, self.port.index, f.leaf(self.column))
            if self.port.is_input
            else (self.port.index, 0, f.leaf(self.column))
        ]
        for delay, B, D in self.terms if inputs > 1 else ():
            lag = int(delay.ceil())
            newer = exact.product(self._early(lag - delay), B)
            for power, part in ((lag, [exact.product(self._whole, B) - newer, D]), (lag - 1, [newer, 0 * D])):
                pieces.append((0, 0, f.multiply(turned(exact.product(np.vstack(part), others)), f.power(f.Z, -power))))
        advance = exact.eye(n) + exact.product(self._whole, self.A)
        states = f.realisation(turned(np.hstack([np.vstack([advance, self.C]), exact.eye(n + outputs)])), n, "z")
        if self.port.is_input:
            return f.multiply(states, f.placed((n + outputs, inputs), pieces))
        return f.multiply(f.placed((inputs, n + outputs), pieces), states)

    def loop(self, fixed: Polynomial, factors: Sequence[Polynomial]) -> DelayedLoop:
        """For a loop whose characteristic polynomial is `fixed` + Σ factors[i] column[i]."""
        n, index = len(self.A), self.port.index
        terms = [(T, B[:, [index]], D[:, [index]]) for T, B, D in self.terms]
        terms = [term for term in terms if not exact.is_zero(np.vstack(term[1:]))] or terms[:1]
        least, most = min(int(T.floor()) for T, _, _ in terms), max(int(T.ceil()) for T, _, _ in terms) + 1
        zero = 0 * _Z

        def seen(vector: Exact) -> Polynomial:
            return sum((factor * entry for factor, entry in zip(factors, vector[:, 0], strict=False)), zero)

        def derivatives(added: Number, length: Number, just_after: bool = False) -> list[Polynomial]:
            found = [zero] * (n + 1)
            for T, B, D in terms:
                lag = int((T + added).floor()) + 1 if just_after else int((T + added).ceil())
                newer, shift = exact.product(self._early(lag - T - added), B), _Z ** (most - lag)
                found[0] += shift * (seen(np.vstack([exact.product(self._whole, B), D])) + (_Z - 1) * seen(newer))
                rate = B + exact.product(self.A, newer)
                for k in range(1, n + 1):
                    found[k] += shift * (_Z - 1) * seen(rate) * (length * self.step) ** k
                    rate = exact.product(self.A, rate)
            return found

        stretches = []
        for start, end in pairwise(sorted({exact.ZERO, exact.ONE, *(T.ceil() - T for T, _, _ in terms)})):
            before, after = (derivatives(start, exact.ZERO, side)[0] for side in (False, True))
            if before != after:
                stretches.append((start, start, [after, before - after], _Z))
            modes = exact.characteristic_polynomial(self.A * (end - start) * self.step)
            stretches.append((start, end, derivatives(end, end - start), modes))
        fixed, undelayed = fixed * _Z ** (most - least), derivatives(exact.ZERO, exact.ZERO)[0]
        common = reduce(lambda a, b: a.gcd(b), (b for _, _, each, _ in stretches for b in each), fixed.gcd(undelayed))
        fixed, lag = without_origin(fixed / common)
        return DelayedLoop(
            fixed,
            least + lag,
            undelayed / common,
            tuple(Stretch(start, end, tuple(b / common for b in each), modes) for start, end, each, modes in stretches),
        )
