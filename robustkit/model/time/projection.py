"""The signals of a known system during one sample, split into Legendre polynomials and a rest.

Time is in samples, and P_k is the Legendre polynomial on [0, 1], with ∫ P_k² = 1 / (2k + 1). A channel with N terms
is written z(t) = Σ z_k P_k(t) + z⊥(t), over k < N. Everything here is enclosed in balls and then rounded.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import flint
import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Exact, Number
from robustkit.model.lft.graphs import reaches
from robustkit.model.lft.realise import NotRational
from robustkit.model.time.gramians import balls, doublings, entries, root, to_exact
from robustkit.numerics.arrays import Array

_BITS = (256, 512, 2048)  # tried in turn. Fast sampling and many terms leave a rest that is a small difference
_BITS_OF_A_BOUND = 128
_ROOM = 1 + 1e-9  # for the few floating-point operations on a bound


@dataclass(frozen=True, eq=False)
class Jump:
    """Inputs that step by 1 at a `time` inside the sample, and so add their columns of B and D to x' and z."""

    time: Number
    B: Exact
    D: Exact


@dataclass(frozen=True, eq=False)
class Channels:
    """x' = A x + B w and z = C x + D w, with `terms` Legendre terms in each channel of w and z."""

    A: Exact
    B: Exact
    C: Exact
    D: Exact
    terms: tuple[int, ...]

    @cached_property
    def places(self) -> list[tuple[int, int]]:
        """The channel and the degree of each coefficient, by degree. So the means come first."""
        return [(i, k) for k in range(max(self.terms)) for i, count in enumerate(self.terms) if k < count]

    def transposed(self) -> "Channels":
        return Channels(self.A.T, self.C.T, self.B.T, self.D.T, self.terms)

    @cached_property
    def seen(self) -> Array:
        """Which states lead to z."""
        direct = exact.pattern(self.C).any(axis=0)
        return np.asarray(direct | reaches(exact.pattern(self.A))[direct].any(axis=0))

    def keeping(self, states: Array) -> "Channels":
        return Channels(self.A[np.ix_(states, states)], self.B[states], self.C[:, states], self.D, self.terms)


def response(system: Channels, jumps: Sequence[Jump] = ()) -> tuple[Exact, Exact]:
    """The coefficients z_k, and R with ‖z⊥‖ = |R s| in L2, for the change of z that the sources s cause.

    The sources are the velocity x'(0) that the state and the means of the inputs give, the coefficients of w other than
    its means, and the jumps. All of them are zero in a steady state.
    """
    seen = system.seen
    own = [Jump(jump.time, jump.B[seen], jump.D) for jump in jumps]
    for bits in _BITS:
        with flint.ctx.workprec(bits):
            found = _response(system.keeping(seen), own)
        if found is not None:
            spread = exact.block_diagonal(exact.eye(len(seen))[seen], exact.eye(found[0].shape[1] - int(seen.sum())))
            return exact.product(found[0], spread), exact.product(found[1], spread)
    raise NotRational("the held plant changes too much in one sample to be enclosed. Check the sample time")


def _legendre(degree: int, power: int) -> Number:
    """The derivative of that order of P_k(1 - t) = (-1)^k P_k(t), at t = 0."""
    return exact.number((-1) ** power * math.comb(degree, power) * math.perm(degree + power, power))


def _power_of_ten(column: Exact) -> Number:
    return exact.number(10) ** round(math.log10(np.abs(exact.to_floats(column)).max() or 1))


def _response(system: Channels, jumps: Sequence[Jump]) -> tuple[Exact, Exact] | None:
    F, start = _free_motion(system)
    (m, n), size, places = system.C.shape, len(F), system.places
    sources = np.hstack([start, *(np.vstack([j.B, j.D, exact.zeros(size - n - m, j.B.shape[1])]) for j in jumps)])
    begins = np.array([exact.ZERO] * start.shape[1] + [j.time for j in jumps for _ in range(j.B.shape[1])])
    units = np.array([_power_of_ten(column) for column in sources.T])  # so that those of the inputs do not matter
    state, energy = flint.arb_mat(*sources.shape), flint.arb_mat(len(begins), len(begins))
    for first, last in pairwise(sorted({*begins, exact.ONE})):
        state += balls(
            sources * np.array([int(time == first) / unit for time, unit in zip(begins, units, strict=True)])
        )
        *_, (_, E, W) = doublings(F, exact.eye(size)[n : n + m], last - first)
        state, energy = E * state, energy + state.transpose() * W * state
    # The last states are the repeated integrals ∫ z(t) (1 - t)^r / r! dt.
    weights = exact.zeros(len(places), size)
    weights[:, size - len(places) :] = [
        [_legendre(k, r) if i == j else exact.ZERO for j, r in places] for i, k in places
    ]
    moments = balls(weights) * state
    coefficients = balls(exact.from_floats(np.diag([2 * k + 1 for _, k in places]))) * moments
    rest = root(entries(energy - moments.transpose() * coefficients), float(energy.trace().mid()))
    return None if rest is None else (to_exact(entries(coefficients)) * units, rest * units)


def _free_motion(system: Channels) -> tuple[Exact, Exact]:
    """F of ζ' = F ζ, and ζ(0) for each source but the jumps.

    ζ holds x', the change of z, the derivatives of w, and the repeated integrals of the change of z.
    """
    (m, n), places = system.C.shape, system.places
    inputs = np.vstack([system.B, system.D])
    derivative = {place: n + m + index for index, place in enumerate(places[m:])}
    integral = {place: n + len(places) + index for index, place in enumerate(places)}
    F = exact.zeros(n + 2 * len(places), n + 2 * len(places))
    F[: n + m, :n] = np.vstack([system.A, system.C])
    start = exact.zeros(len(F), n + len(derivative))
    start[:n, :n] = exact.eye(n)
    for i, k in places:
        F[integral[i, k], integral[i, k - 1] if k else n + i] = exact.ONE
    for column, (i, k) in enumerate(derivative, n):
        if k == 1:
            F[: n + m, derivative[i, 1]] = inputs[:, i]
        else:
            F[derivative[i, k - 1], derivative[i, k]] = exact.ONE
        start[: n + m, column] = (-1) ** k * inputs[:, i]
        for order in range(1, k + 1):
            start[derivative[i, order], column] = (-1) ** k * _legendre(k, order)
    return F, start


def coupling(system: Channels) -> Array:
    """For each pair of channels, a bound on the L2 gain from w⊥ to z⊥.

    That map is D plus a convolution with g(t) = C exp(A t) B, between the two projections. A convolution has the gain
    ‖g‖₁ at most. With J for integration, it is also g(0) J + J (g'(0) + convolution with g'') J. By Poincaré's
    inequality, J beside a projection has the gain 1 / (2 √(N (N + 1))) at most, and 1/π. The smaller bound is taken.
    """
    system = system.keeping(system.seen & system.transposed().seen)
    direct = np.abs(exact.to_floats(system.D))
    if not len(system.A):
        return _ROOM * direct
    A, B, C = system.A, system.B, system.C
    rows = np.vstack([C, exact.product(C, A, A)])
    with flint.ctx.workprec(_BITS_OF_A_BOUND):
        whole, bend = np.vsplit(np.column_stack([_areas(A, B[:, [j]], rows) for j in range(len(C))]), 2)
    value, slope = (np.abs(exact.to_floats(each)) for each in (exact.product(C, B), exact.product(C, A, B)))
    c = np.array([min(1 / math.pi, 0.5 / math.sqrt(N * (N + 1))) for N in system.terms])
    smooth = np.minimum.outer(c, c) * value + np.outer(c, c) * (slope + bend)
    bound: Array = _ROOM * (direct + np.minimum(whole, smooth))
    return bound


def _areas(A: Exact, column: Exact, rows: Exact) -> Array:
    """Bounds on ∫₀¹ |row exp(A t) column| dt, by the Cauchy-Schwarz inequality on intervals that double in length."""
    areas, fine = np.zeros(len(rows)), balls(rows)
    if exact.is_zero(column):
        return areas
    earlier, before = exact.ZERO, np.zeros(len(rows), dtype=object)
    for time, _, W in doublings(A.T, column.T):
        energy = np.diag(entries(fine * W * fine.transpose()))
        gained = np.array([float(ball.abs_upper()) for ball in energy - before])
        areas += np.sqrt(exact.to_float(time - earlier) * gained)
        earlier, before = time, energy
    return areas
