"""A primal-dual interior-point method for the D,G scalings of a whole stack of matrices.

It minimises λ subject to S = λ D_w - M* D_z M - j (G M - M* G*) ⪰ 0. Each step linearises the product
λ D_w and takes the HKM direction, so λ is one more variable and there is no bisection.
Nothing here is trusted: callers recompute the bound from the scalings.
"""

from dataclasses import dataclass

import numpy as np

from robustkit.model.statespace import Array, adjoint
from robustkit.mu.basis import Basis, SparseMap

_STEPS = 80
_ENOUGH = 0.1  # share of the squared threshold that is room enough
_LONG_RUN = 12  # beside a threshold, a run that ends after this many steps has met rounding, as cvxpy would
_PATIENCE = 8  # steps without progress
_TO_BOUNDARY = 0.9
_NEGLIGIBLE = 1e-14  # λ for M of unit norm
_ENTRIES_PER_CHUNK = 200_000


@dataclass
class _Iterate:
    """The unfinished problems of a stack."""

    index: Array
    U: Array  # [I; M]
    threshold: Array
    x: Array
    level: Array  # λ
    centring: Array
    z: Array  # duals of the linear constraints
    Z: list[Array]  # duals of S, then of the other cones

    def _arrays(self) -> list[Array]:
        return [self.index, self.U, self.threshold, self.x, self.level, self.centring, self.z, *self.Z]

    @staticmethod
    def _of(arrays: list[Array]) -> "_Iterate":
        index, U, threshold, x, level, centring, z, *Z = arrays
        return _Iterate(index, U, threshold, x, level, centring, z, Z)

    def only(self, keep: Array) -> "_Iterate":
        return self._of([array[keep] for array in self._arrays()])

    def joined(self, other: "_Iterate") -> "_Iterate":
        return self._of([np.concatenate(pair) for pair in zip(self._arrays(), other._arrays(), strict=True)])


def solve(M: Array, basis: Basis, tolerance: float, threshold: Array) -> tuple[Array, Array]:
    """Coordinates of the scalings for each M of unit norm, and whether the method converged.

    Where mu is clearly below `threshold` it stops early. Such scalings lie well inside the feasible
    set, and so stay valid at many nearby frequencies.
    """
    x = np.tile(basis.start, (len(M), 1))
    converged, best, idle = np.zeros(len(M), dtype=bool), np.full(len(M), np.inf), np.zeros(len(M))
    chunk = max(1, _ENTRIES_PER_CHUNK // len(basis.multiplier.rows) ** 2)
    for first in range(0, len(M), chunk):
        index = np.arange(first, min(first + chunk, len(M)))
        state = _start(index, M[index], threshold[index] ** 2, basis)
        for step in range(_STEPS):
            state, finished = _guarded_step(state, basis, tolerance)
            better = state.level < best[state.index] * (1 - 1e-13)
            x[state.index[better]], best[state.index[better]] = state.x[better], state.level[better]
            idle[state.index] = np.where(better, 0, idle[state.index] + 1)
            converged[state.index[finished | ((step >= _LONG_RUN) & (state.threshold > 0))]] = True
            finished |= idle[state.index] > _PATIENCE
            if finished.all():
                break
            if finished.any():
                state = state.only(~finished)
    return x, converged


def _start(index: Array, M: Array, threshold: Array, basis: Basis) -> _Iterate:
    count, _, q = M.shape
    U = np.concatenate([np.broadcast_to(np.eye(q), (count, q, q)), M], axis=1)
    Z = np.linalg.inv(1.3 * np.eye(q) - adjoint(M) @ M)
    gap = 1 / np.einsum("nii->n", Z).real
    duals = [gap[:, None, None] * matrix for matrix in (Z, *(np.eye(cone.size) + 0j for cone in basis.cones))]
    x, z = np.tile(basis.start, (count, 1)), np.outer(gap, np.ones(len(basis.linear)))
    return _Iterate(index, U, threshold, x, np.full(count, 1.3), np.full(count, 0.2), z, duals)


def _guarded_step(state: _Iterate, basis: Basis, tolerance: float) -> tuple[_Iterate, Array]:
    """One step. A problem whose linear algebra breaks down leaves the stack unconverged."""
    try:
        return _step(state, basis, tolerance)
    except np.linalg.LinAlgError:
        count = len(state.x)
    if count == 1:
        return state.only(np.zeros(1, dtype=bool)), np.zeros(0, dtype=bool)
    first = np.arange(count) < count // 2
    (one, one_finished), (other, other_finished) = (
        _guarded_step(state.only(half), basis, tolerance) for half in (first, ~first)
    )
    return one.joined(other), np.concatenate([one_finished, other_finished])


def _inverse_root(matrices: Array) -> Array:
    """R with R* R equal to the inverse."""
    root: Array = np.linalg.inv(np.linalg.cholesky(matrices))
    return root


def _inner(left: Array, right: Array) -> Array:
    product: Array = np.einsum("nij,nji->n", left, right).real
    return product


def _newton_terms(cone: SparseMap, coefficients: Array, Z: Array, inverse: Array) -> tuple[Array, Array]:
    """A cone's share of the Schur matrix, and the gradient of its log-determinant."""
    pairs = cone.columns[:, None] * cone.size + cone.rows
    flat = (len(Z), -1)
    products = Z.reshape(flat).take(pairs, axis=1)
    products *= inverse.reshape(flat).take(pairs.T, axis=1)
    schur = (coefficients.swapaxes(-1, -2) @ (products @ coefficients)).real
    return schur, (inverse[:, None, cone.columns, cone.rows] @ coefficients)[:, 0].real


def _step(state: _Iterate, basis: Basis, tolerance: float) -> tuple[_Iterate, Array]:
    x, level, U, z = state.x, state.level, state.U, state.z
    count, variables = x.shape
    U_adjoint, theta = adjoint(U), basis.multiplier

    # Derivatives of the multiplier's entries with respect to (x, λ).
    entries = x @ theta.coefficients.T
    weights = np.where(basis.in_D_w, level[:, None], 1.0)
    slopes = np.concatenate([weights[:, :, None] * theta.coefficients, (entries * basis.in_D_w)[:, :, None]], axis=2)

    slacks = [U_adjoint @ theta.matrix(entries * weights) @ U, *(cone(x) for cone in basis.cones)]
    roots = [_inverse_root(slack) for slack in slacks]
    inverses = [adjoint(root) @ root for root in roots]
    s = x @ basis.linear.T
    gap = (s * z).sum(axis=1) + sum(_inner(S, Z) for S, Z in zip(slacks, state.Z, strict=True))
    target = state.centring * gap / (s.shape[1] + sum(S.shape[1] for S in slacks))

    schur, gradient = _newton_terms(theta, slopes, U @ state.Z[0] @ U_adjoint, U @ inverses[0] @ U_adjoint)
    schur[:, :-1, :-1] += (basis.linear.T * (z / s)[:, None, :]) @ basis.linear
    side_gradient = (1 / s) @ basis.linear
    for cone, Z, inverse in zip(basis.cones, state.Z[1:], inverses[1:], strict=True):
        cone_schur, cone_gradient = _newton_terms(cone, cone.coefficients, Z, inverse)
        schur[:, :-1, :-1] += cone_schur
        side_gradient += cone_gradient
    gradient[:, :-1] += side_gradient

    # The scalings are free up to a common factor; the last row fixes it.
    system = np.zeros((count, variables + 2, variables + 2))
    system[:, :-1, :-1] = schur
    system[:, -1, :-2] = system[:, :-2, -1] = side_gradient
    right = np.zeros((count, variables + 2))
    right[:, :-1] = target[:, None] * gradient
    right[:, -2] -= 1
    scale = np.ones_like(right)
    scale[:, :-1] = np.abs(np.einsum("nii->ni", schur)) ** -0.5
    move = scale * np.linalg.solve(system * scale[:, :, None] * scale[:, None, :], (scale * right)[..., None])[..., 0]
    if not np.isfinite(move).all():
        raise np.linalg.LinAlgError("the Newton step is not finite")
    dx, dlevel = move[:, :-2], move[:, -2]

    changes = [U_adjoint @ theta.matrix((slopes @ move[:, :-1, None])[..., 0]) @ U, *(c(dx) for c in basis.cones)]
    ds = dx @ basis.linear.T
    dz = target[:, None] / s - z - z * ds / s
    primal_rates, dual_rates, dual_changes = [], [dz / z], []
    for root, inverse, change, Z in zip(roots, inverses, changes, state.Z, strict=True):
        mixed = Z @ change @ inverse
        dual_changes.append(target[:, None, None] * inverse - Z - (mixed + adjoint(mixed)) / 2)
        dual_root = _inverse_root(Z)
        primal_rates.append(np.linalg.eigvalsh(root @ change @ adjoint(root)))
        dual_rates.append(np.linalg.eigvalsh(dual_root @ dual_changes[-1] @ adjoint(dual_root)))
    side_rates = np.concatenate([ds / s, *primal_rates[1:]], axis=1)
    primal = _step_length(np.minimum(primal_rates[0][:, 0], side_rates.min(axis=1)))
    dual = _step_length(np.concatenate(dual_rates, axis=1).min(axis=1))

    # λ moves only as far as the new D allows, so that the product λ D_w cannot leave the cone.
    growth = 1 + primal * np.where(dlevel < 0, side_rates.max(axis=1), side_rates.min(axis=1))
    new_level = level + primal * dlevel / growth
    shorter = np.minimum(primal, dual)
    duals = [Z + dual[:, None, None] * change for Z, change in zip(state.Z, dual_changes, strict=True)]
    centring = np.clip((1 - shorter) ** 2, 0.1, 0.6)
    new = _Iterate(
        state.index, U, state.threshold, x + primal[:, None] * dx, new_level, centring, z + dual[:, None] * dz, duals
    )

    # How much further λ could fall: the duality gap that the step leaves, or the step not yet taken.
    remaining = np.maximum(gap * (1 - shorter * (1 - state.centring)), np.abs(level + dlevel - new_level))
    room = state.threshold - new_level
    decided = np.where(
        room > 0,
        np.minimum(remaining, _ENOUGH * state.threshold) < room,
        remaining < np.minimum(tolerance * new_level, -room / 4),
    )
    return new, decided | (new_level < _NEGLIGIBLE) | (remaining < 1e-12 * new_level)


def _step_length(fastest_fall: Array) -> Array:
    length: Array = _TO_BOUNDARY / np.maximum(-fastest_fall, _TO_BOUNDARY)
    return length
