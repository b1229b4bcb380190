"""The modes of a state matrix in floating point, found once for all the systems that share it."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import block_diag, get_lapack_funcs, schur, solve_triangular

from robustkit.numerics.arrays import Array
from robustkit.numerics.response import pencils
from robustkit.numerics.tolerances import EPSILON

LARGE_ORDER = 80  # states. Above it, a change of basis in high precision or a solve at each frequency is slow
_MAX_CONDITION = 1e3  # of a modal basis: it costs three of the sixteen digits
_MAX_CHECKED_CONDITION = 3e4  # of that of a large system, whose residual is then checked
_MAX_COUPLED = 64  # states. Their resolvent is inverted at each frequency
_LEAST_DECAY = 1e-6  # of the fastest pole. A slower decay rate has too few correct digits to go unchecked
_RESIDUAL = 1e-10  # of a mode's decay rate: the most that the residual of its eigenvector may be
_DEPENDENT = 0.03  # weight in the near null space of the eigenvectors, above which one counts as dependent
_CLUSTER = 1e-4  # relative distance at which a pole stays coupled with a dependent one
_GRID_END = 1e9  # times the fastest pole
_GRID_STEP = 0.7  # of the distance to the nearest pole
_LEAST_GRID_STEP = 1e-12  # of the frequency, so that the grid gets past a pole on the axis


@dataclass(frozen=True, eq=False)
class Decoupled:
    """A = basis · diag(simple, T) · inverse. T is upper triangular, and holds the modes with no good eigenvectors."""

    simple: Array
    T: Array
    basis: Array
    inverse: Array

    @cached_property
    def poles(self) -> Array:
        return np.concatenate([self.simple, np.diag(self.T)])

    @cached_property
    def fastest(self) -> float:
        """The norm of diag(simple, T), or a little more."""
        return float(max(np.abs(self.simple).max(initial=0), norm_bound(self.T)))

    @cached_property
    def _comparison(self) -> Array:
        """A real matrix whose resolvent at zero is, entry by entry, at least as large as T's on the axis."""
        comparison: Array = np.abs(np.triu(self.T, 1)) - np.diag(np.abs(np.diag(self.T).real))
        return comparison

    @cached_property
    def coupled_gain(self) -> float:
        """A bound on the norm of (jω - T)⁻¹ for all ω."""
        return float(norm_bound(solve_triangular(self._comparison, np.eye(len(self.T))))) if len(self.T) else 0.0

    @cached_property
    def decay(self) -> Array:
        """For each mode, how far the axis is from making its resolvent singular."""
        return np.concatenate([np.abs(self.simple.real), np.full(len(self.T), 1 / (self.coupled_gain or 1))])

    def resolvent(self, frequencies: Array) -> Array:
        """(jω - T)⁻¹ for each frequency."""
        return np.linalg.inv(pencils(self.T, 1j * frequencies))

    @cached_property
    def _solvers(self) -> tuple[tuple[Array, Array, Array], ...]:
        mirrored = -self.simple.conj()
        cauchy = 1 / (mirrored[:, None] - self.simple)
        shifted = np.linalg.inv(pencils(self.T, mirrored))
        return (cauchy, shifted, self.T), (np.abs(cauchy), np.abs(shifted), self._comparison)

    def gramian(self, W: Array, sizes: bool = False) -> Array:
        """P with Λ* P + P Λ + W = 0, for a stable Λ = diag(simple, T) and a Hermitian W, which is overwritten.

        With `sizes`, W bounds the entries of such a matrix, and the result bounds those of its P.
        """
        (cauchy, shifted, T), m = self._solvers[sizes], len(self.simple)
        W[:m, :m] *= cauchy
        if len(T):
            W[:m, m:] = (W[:m, None, m:] @ shifted)[:, 0]
            W[m:, :m] = W[:m, m:].conj().T
            P, scale, failed = get_lapack_funcs("trsyl", (T,))(T, T, -W[m:, m:], trana="C")
            W[m:, m:] = np.nan if failed else P / scale
        return W

    @cached_property
    def grid(self) -> Array:
        """Frequencies from 0 to far past the poles, each nearly as far from the next as from the nearest pole."""
        points, end = [0.0], _GRID_END * self.fastest
        while (last := points[-1]) < end:
            distance = float(np.abs(self.poles - 1j * last).min())
            points.append(last + max(_GRID_STEP * distance, _LEAST_GRID_STEP * last))
        return np.array(points)


def norm_bound(matrices: Array) -> Array:
    """√(‖X‖₁ ‖X‖∞), an upper bound on the spectral norm that is exact for a diagonal matrix."""
    rows, columns = (np.abs(matrices).sum(axis=axis).max(axis=-1, initial=0) for axis in (-1, -2))
    bound: Array = np.sqrt(rows) * np.sqrt(columns)
    return bound


class Modes:
    """The eigenvalues and eigenvectors of A."""

    def __init__(self, A: Array) -> None:
        self.A = A
        poles, vectors = np.linalg.eig(A)
        self.poles: Array = poles.astype(complex)
        self.vectors: Array = vectors.astype(complex)

    @cached_property
    def condition(self) -> float:
        """Of the vectors. A conjugate pair is unitarily equivalent to √2 times its real and imaginary parts."""
        V, height = self.vectors, self.poles.imag
        if not np.iscomplexobj(self.A):
            V = np.where(height < 0, V.imag, V.real) * np.where(height == 0, 1, np.sqrt(2))
        return float(np.linalg.cond(V))

    @cached_property
    def decoupled(self) -> Decoupled | None:
        """Modal coordinates, if a frequency response loses no accuracy in them.

        A large system, which is slow to solve at each frequency, may keep some modes coupled. It may also be stiff, or
        have a poorer basis, if the residual is small beside the decay rate of each mode that it touches.
        """
        large = len(self.A) > LARGE_ORDER
        if self.condition <= _MAX_CONDITION:
            return self._accurate(self._diagonal(), large)
        if not large:
            return None
        if self.condition <= _MAX_CHECKED_CONDITION and self._has_small_residual(found := self._diagonal()):
            return found
        return self._accurate(self._partly_decoupled(), large)

    def _diagonal(self) -> Decoupled:
        return Decoupled(self.poles, np.zeros((0, 0)), self.vectors, np.linalg.inv(self.vectors))

    def _accurate(self, found: Decoupled | None, large: bool) -> Decoupled | None:
        if found is None or not found.poles.real.all():
            return None
        mild = found.decay.min() >= _LEAST_DECAY * found.fastest
        return found if mild or (large and self._has_small_residual(found)) else None

    def _has_small_residual(self, found: Decoupled) -> bool:
        V = found.basis
        residual = np.abs(self.A @ V - V @ block_diag(np.diag(found.simple), found.T))
        residual += EPSILON * np.abs(self.A) @ np.abs(V)
        return bool(((np.abs(found.inverse) @ residual).max(axis=1) < _RESIDUAL * found.decay).all())

    def _partly_decoupled(self) -> Decoupled | None:
        """Schur vectors take the place of eigenvectors that nearly depend on each other, and of their neighbours."""
        _, values, directions = np.linalg.svd(self.vectors)
        dependent = np.linalg.norm(directions[values < 3 * values[0] / _MAX_CONDITION], axis=0) > _DEPENDENT
        distances = np.abs(self.poles[:, None] - self.poles[dependent])
        coupled = (distances <= _CLUSTER * np.abs(self.poles[dependent])).any(axis=1)
        if not 0 < coupled.sum() <= _MAX_COUPLED:
            return None
        try:
            T, Q, count = schur(self.A, "complex", sort=lambda pole: coupled[np.abs(self.poles - pole).argmin()])
        except np.linalg.LinAlgError:
            return None
        basis = np.hstack([self.vectors[:, ~coupled], Q[:, :count]])
        if count != coupled.sum() or not np.linalg.cond(basis) <= _MAX_CONDITION:
            return None
        return Decoupled(self.poles[~coupled], T[:count, :count], basis, np.linalg.inv(basis))


def modes_of(A: Array) -> Modes:
    """The modes of A. The last two results are kept, since many systems in a row share one A."""
    kind = complex if np.iscomplexobj(A) else float
    return _remembered(A.astype(kind).tobytes(), len(A), kind)


@lru_cache(maxsize=2)
def _remembered(entries: bytes, order: int, kind: type) -> Modes:
    return Modes(np.frombuffer(entries, dtype=kind).reshape(order, order))
