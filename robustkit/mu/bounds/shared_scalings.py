"""One set of scalings for several frequencies at once, at a fixed level.

The best scalings of a repeated parameter at one frequency often hold on a sliver around it only. Those that serve both
ends of a band mostly serve all of it. At a fixed level the problem is a semidefinite programme:

    maximise t   subject to   Re (W + Z)* K (W - Z) ⪰ t I at each frequency,   D ⪰ 0,   tr D = n,

where the columns of [W; Z] are an orthonormal basis of the graph of M, which changes slowly even through a resonance.
It is solved by a primal-dual method with the HKM direction [HRVW96] and Mehrotra's corrector [Meh92].
Nothing here is trusted: callers prove a band from the scalings.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.linalg.lapack import zpotrf

from robustkit.mu.bounds.patterns import Pattern
from robustkit.numerics.arrays import Array, adjoint, keep_heap
from robustkit.numerics.clock import out_of_time
from robustkit.numerics.definite import inverse_root

_STEPS = 40  # a run that needs more has stalled
_FIRST_MARGIN = -1.5  # the form of D = I lies between -I and I
_TO_BOUNDARY = 0.93  # share of the way to the boundary of the cone that a step may go
_LENGTHS = (1.08, 0.95, 0.85, 0.75, 0.62, 0.5, 0.38, 0.28, 0.2, 0.13)  # of a step, tried in turn and then halved
_SHORTEST = 1e-4
_CENTRING = 0.03  # the least share of the duality gap that a step aims to leave
_ENOUGH = 3  # a margin within this factor of the best is enough, and is better centred than the best
_GAP_DOUBT = 3  # the gap bounds the margin only once the dual is feasible, so it is taken this many times
_G_REACH = 300  # beside D. A G that nothing else bounds settles about here
_RIDGE = 1e-13  # relative, on the diagonal of the Newton system


@dataclass(frozen=True, eq=False)
class Solution:
    """With a positive `margin`, the variables `x` serve every frequency. Otherwise the dual says why not.

    It is a mix of signals that no scalings rule out. At frequency f they have the covariance W[f] W[f]* in w and
    Z[f] Z[f]* in z, with the strongest signal in the last column.
    """

    x: Array
    margin: float
    W: Array
    Z: Array
    steps: int

    @property
    def shares(self) -> Array:
        """Of the dual, at each frequency."""
        energies: Array = np.linalg.norm(self.W, axis=(1, 2)) ** 2 + np.linalg.norm(self.Z, axis=(1, 2)) ** 2
        shares: Array = energies / energies.sum()
        return shares


def _hermitian(matrices: Array) -> Array:
    part: Array = (matrices + adjoint(matrices)) / 2
    return part


def _inner(left: Array, right: Array) -> float:
    return float(np.vdot(left, right).real)


class _Programme:
    """The variables are those of K, then t. The last matrix of each stack is the constraint on D: that of M = 0."""

    def __init__(self, M: Array, pattern: Pattern) -> None:
        n, self.pattern = pattern.size, pattern
        graph = np.zeros((len(M) + 1, 2 * n, n), dtype=complex)
        graph[:, :n] = np.eye(n)
        graph[:-1, n + pattern.z_channels[:, None], pattern.w_channels] = M
        graph[:-1] = np.linalg.qr(graph[:-1])[0]
        self.W, self.Z = graph[:, :n], graph[:, n:]
        self.P, self.Q = self.W + self.Z, self.W - self.Z
        self.P_adjoint, self.Q_adjoint = np.ascontiguousarray(adjoint(self.P)), np.ascontiguousarray(adjoint(self.Q))
        self.margins = np.tile(np.eye(n), (len(graph), 1, 1))
        self.margins[-1] = 0
        self.trace = np.append(pattern.gradient(np.eye(n)), 0)

    def slack(self, y: Array) -> Array:
        slack: Array = _hermitian(self.P_adjoint @ self.pattern.matrix(y[:-1]) @ self.Q) - y[-1] * self.margins
        return slack

    def traces(self, X: Array) -> Array:
        """The adjoint of `slack`."""
        return np.append(self.pattern.gradient((self.P @ X @ self.Q_adjoint).sum(axis=0)), -_inner(self.margins, X))

    def schur(self, inverse: Array, dual: Array) -> Array:
        """Re tr(A_a S⁻¹ A_b Y) for all pairs of variables, from Kronecker products of the graph's two halves."""
        pattern, count = self.pattern, len(inverse)
        both = np.array([inverse / 4, dual])
        on_P = self.P @ both
        PP, PQ, QQ = (
            each.reshape(2 * count, *each.shape[2:])
            for each in (on_P @ self.P_adjoint, on_P @ self.Q_adjoint, self.Q @ both @ self.Q_adjoint)
        )
        linear = pattern.products(PP, np.roll(QQ, count, axis=0), pattern.rows, pattern.columns)
        conjugate = pattern.products(PQ, np.roll(PQ, count, axis=0), pattern.columns, pattern.rows)
        parts = np.empty((len(linear), 2, len(linear)), dtype=complex)
        np.add(linear, conjugate, out=parts[:, 0])
        np.multiply(np.subtract(linear, conjugate, out=linear), 1j, out=parts[:, 1])
        entries, free, shared = parts.view(float).reshape(2 * len(linear), -1), pattern.free, pattern.shared
        schur = np.empty((free + len(shared) + 1,) * 2)
        schur[:free, :free] = entries[:free, :free]
        mixed = shared @ entries[free:]
        schur[free:-1, :free], schur[:free, free:-1] = mixed[:, :free], mixed[:, :free].T
        schur[free:-1, free:-1] = mixed[:, free:] @ shared.T
        schur[-1] = schur[:, -1] = -self.traces(_hermitian(inverse @ self.margins @ dual))
        return schur


def shared_scalings(M: Array, pattern: Pattern, least_margin: float) -> Solution:
    """Scalings that prove mu < 1 for each matrix of a finite, balanced stack, or the dual that says there are none.

    It gives up once the margin cannot reach `least_margin`. A passive part of M often allows a margin of zero.
    """
    keep_heap()
    programme = _Programme(M, pattern)
    y = np.append(programme.trace[:-1] > 0, _FIRST_MARGIN)
    slack = programme.slack(y)
    dual = np.linalg.inv(slack)
    dual /= _inner(dual, programme.margins)
    steps = 0
    while steps < _STEPS and not out_of_time():
        margin, gap = y[-1], _inner(slack, dual)
        if gap < _ENOUGH * margin or margin + _GAP_DOUBT * gap < least_margin:
            break
        steps += 1
        try:
            y, slack, dual = _step(programme, y, slack, dual)
        except np.linalg.LinAlgError:  # rounding has reached the boundary. The last point stands
            break
    values, vectors = np.linalg.eigh(dual[:-1])
    signals = vectors * np.sqrt(np.maximum(values, 0))[:, None, :]
    W, Z = programme.W[:-1, pattern.w_channels] @ signals, programme.Z[:-1, pattern.z_channels] @ signals
    return Solution(y[:-1], float(y[-1]), W, Z, steps)


def _step(programme: _Programme, y: Array, slack: Array, dual: Array) -> tuple[Array, Array, Array]:
    """The next variables, with their slack and their dual. The barrier has a term (K / _G_REACH)², which bounds G."""
    root = inverse_root(slack)
    inverse, gap = adjoint(root) @ root, _inner(slack, dual)
    mean_gap = gap / (slack.shape[0] * slack.shape[1])
    pull = np.append(np.full(len(y) - 1, _G_REACH**-2), 0)
    schur = programme.schur(inverse, dual)
    schur[np.diag_indices_from(schur)] = np.diag(schur) * (1 + _RIDGE) + mean_gap * pull
    factor = cho_factor(schur.T, overwrite_a=True, check_finite=False)
    along_trace = cho_solve(factor, programme.trace, check_finite=False)

    def direction(right: Array, aim: Array | float, lengths: tuple[float, ...]) -> tuple[Array, Array, Array, Array]:
        right[-1] += 1
        move = cho_solve(factor, right, check_finite=False)
        move -= (programme.trace @ move) / (programme.trace @ along_trace) * along_trace
        if not np.isfinite(move).all():
            raise np.linalg.LinAlgError("the Newton step is not finite")
        change = programme.slack(move)
        dual_change = aim - dual - _hermitian(inverse @ change @ dual)
        return move, change, dual_change, np.array([_reach(slack, change, lengths), _reach(dual, dual_change, lengths)])

    _, change, dual_change, reach = direction(np.zeros(len(y)), 0.0, _LENGTHS[1::2])
    target = mean_gap * max((_inner(slack + reach[0] * change, dual + reach[1] * dual_change) / gap) ** 2, _CENTRING)
    aim = target * inverse - _hermitian(inverse @ change @ dual_change)
    move, change, dual_change, reach = direction(programme.traces(aim) - target * pull * y, aim, _LENGTHS)
    reach *= _TO_BOUNDARY
    return y + reach[0] * move, slack + reach[0] * change, dual + reach[1] * dual_change


def _reach(matrices: Array, changes: Array, lengths: tuple[float, ...]) -> float:
    """The first of the lengths that keeps each matrix definite. A few factorisations cost less than its eigenvalues."""
    left = iter(lengths)
    length = next(left)
    for matrix, change in zip(matrices, changes, strict=True):
        while zpotrf((matrix + length * change).T, clean=False, overwrite_a=True)[1]:
            length = next(left, length / 2)
            if length < _SHORTEST:
                raise np.linalg.LinAlgError("no step stays inside the cone")
    return length
