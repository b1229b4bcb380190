"""Shrinks a perturbation while one eigenvalue of M(jω) Δ is held at 1.

The unknowns are the size of Δ, the real parameters, a direction for each complex block, and the
frequency. With the frequency free the problem is smooth even when every block is real, where mu at a
fixed frequency is zero almost everywhere.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg.lapack import zgeev

from robustkit.model.statespace import Array, Band, StateSpace
from robustkit.mu.lower import Witness
from robustkit.mu.structure import Structure

_SINGULAR = 1e-10  # |log eigenvalue| that counts as an eigenvalue at 1
_LOG_RANGE = 40.0  # how far the size may move from where it starts


@dataclass(frozen=True, eq=False)
class Descent:
    """The search on one system. Blocks marked in `held` keep norm at most 1; the others share one size."""

    system: StateSpace
    structure: Structure
    held: Array
    band: Band

    def run(self, start: Sequence[Array], level: float, frequency: float) -> Witness | None:
        """The best witness near `start`, whose blocks have norm at most 1 and stand for the size 1 / level."""
        from scipy.optimize import minimize

        chart = _Chart(self, start, frequency)
        x = chart.coordinates(start, level)
        projected = chart.project(x)
        objective = np.eye(len(x))[0]
        result = minimize(
            lambda x: x[0],
            x if projected is None else projected,
            jac=lambda _: objective,
            method="SLSQP",
            bounds=list(zip(chart.low, chart.high, strict=True)),
            constraints={"type": "eq", "fun": chart.residual, "jac": chart.jacobian},
            options={"maxiter": 80, "ftol": 1e-10},
        )
        found = [chart.witness(point) for point in (projected, chart.project(result.x)) if point is not None]
        return max(found, key=lambda witness: witness.value, default=None)


class _Chart:
    """Coordinates: log size, frequency offset, then each block's own."""

    def __init__(self, descent: Descent, start: Sequence[Array], frequency: float) -> None:
        self.structure, self.held, self.system = descent.structure, descent.held, descent.system
        self.frequency, self.band = frequency, descent.band
        self.fixed = self.system.response(frequency)[0]
        self.moves = 0 < frequency < np.inf and self.system.order > 0 and self.band[0] < self.band[1]
        # One unit of offset is a step over which the response changes noticeably.
        self.stride = min(frequency, np.abs(self.system.poles - 1j * frequency).min()) if self.moves else 0.0
        # With a real M and a real Δ the eigenvalue cannot leave the real axis, so its phase is no constraint.
        real = not self.moves and not self.fixed.imag.any() and not any(np.imag(block).any() for block in start)
        self.constraints = 1 if real else 2
        blocks = zip(self.structure.blocks, self.structure.real, strict=True)
        ends = np.cumsum([2, *(1 if is_real else 2 * (block.rows + block.columns) for block, is_real in blocks)])
        self.parts = [slice(a, b) for a, b in pairwise(ends)]
        self.low, self.high = np.full(ends[-1], -np.inf), np.full(ends[-1], np.inf)
        reals = ends[:-1][self.structure.real]
        self.low[reals], self.high[reals] = -1, 1
        self.low[1], self.high[1] = -1, 1
        if self.moves:
            reach = np.clip(self.band, frequency * 1e-3, frequency * 1e3)
            self.low[1], self.high[1] = (reach - frequency) / self.stride
        self._last: tuple[bytes, complex, Array, Array] | None = None

    def coordinates(self, blocks: Sequence[Array], level: float) -> Array:
        x = np.zeros(len(self.low))
        x[0] = -np.log(level)
        self.low[0], self.high[0] = x[0] - _LOG_RANGE, x[0] + _LOG_RANGE
        for part, block, real in zip(self.parts, blocks, self.structure.real, strict=True):
            if real:
                x[part] = np.clip(block.real.item(), -1, 1)
            else:
                left, _, right = np.linalg.svd(block if np.imag(block).any() else block.real)
                x[part] = np.concatenate([left[:, 0], right[0]]).astype(complex).view(float)
        return x

    def _blocks(self, x: Array) -> list[Array]:
        blocks = []
        for index, part in enumerate(self.parts):
            size = 1.0 if self.held[index] else np.exp(x[0])
            if self.structure.real[index]:
                blocks.append(size * x[None, part])
            else:
                u, v = self._vectors(x, index)
                blocks.append(size / (np.linalg.norm(u) * np.linalg.norm(v)) * u[:, None] * v)
        return blocks

    def _vectors(self, x: Array, index: int) -> tuple[Array, Array]:
        both, rows = x[self.parts[index]].copy().view(complex), self.structure.blocks[index].rows
        return both[:rows], both[rows:]

    def _frequency(self, x: Array) -> float:
        return float(np.clip(self.frequency + self.stride * x[1], *self.band)) if self.moves else self.frequency

    def _evaluate(self, x: Array) -> tuple[complex, Array, Array]:
        """log λ for the eigenvalue nearest 1, its gradient, and each block's share in it."""
        if self._last is None or self._last[0] != x.tobytes():
            with np.errstate(all="ignore"):  # a defective eigenvalue has no gradient; that is handled below
                value, gradient, shares = self._linearise(x)
            if not (np.isfinite(value) and np.isfinite(gradient).all()):
                value, gradient = complex(-2 * _LOG_RANGE), np.zeros(len(x), dtype=complex)
            self._last = x.tobytes(), value, gradient, shares
        return self._last[1:]

    def _linearise(self, x: Array) -> tuple[complex, Array, Array]:
        gradient = np.zeros(len(x), dtype=complex)
        blocks = self._blocks(x)
        delta = self.structure.assemble(blocks)
        M, slope = self.system.response_and_slope(self._frequency(x)) if self.moves else (self.fixed, 0 * self.fixed)
        loop = M @ delta
        if not np.isfinite(loop).all():
            return complex(np.nan), gradient, np.zeros(len(blocks))
        values, lefts, rights, _ = zgeev(loop)
        logs = np.log(values + 1e-300)
        nearest = np.argmin(logs.real**2 + 4 * logs.imag**2)
        right = rights[:, nearest]
        left = lefts[:, nearest].conj() / (np.vdot(lefts[:, nearest], right) * values[nearest])
        couplings = self.structure.couplings(left @ M, right)
        shares = np.array([(coupling * block).sum() for coupling, block in zip(couplings, blocks, strict=True)])
        gradient[0] = shares[~self.held].sum()
        gradient[1] = self.stride * (left @ slope @ delta @ right)
        for index, (part, coupling) in enumerate(zip(self.parts, couplings, strict=True)):
            size = 1.0 if self.held[index] else np.exp(x[0])
            if self.structure.real[index]:
                gradient[part] = size * coupling[0]
                continue
            u, v = self._vectors(x, index)
            u_energy, v_energy = np.vdot(u, u).real, np.vdot(v, v).real
            direct = size / np.sqrt(u_energy * v_energy) * np.concatenate([coupling @ v, u @ coupling])
            radial = np.concatenate([u / u_energy, v / v_energy]).view(float)
            gradient[part] = (direct[:, None] * [1, 1j]).ravel() - shares[index] * radial
        return complex(logs[nearest]), gradient, shares

    def residual(self, x: Array) -> Array:
        value = self._evaluate(x)[0]
        return np.array([value.real, value.imag][: self.constraints])

    def jacobian(self, x: Array) -> Array:
        gradient = self._evaluate(x)[1]
        rows = np.array([gradient.real, gradient.imag][: self.constraints])
        if self.constraints == 1:
            for part, real in zip(self.parts, self.structure.real, strict=True):
                if not real:
                    rows[0, part.start + 1 : part.stop : 2] = 0
        return rows

    def project(self, x: Array) -> Array | None:
        """A nearby point with the eigenvalue at 1, by damped Newton steps of least length."""
        x = np.clip(x, self.low, self.high)
        for _ in range(25):
            error = abs(self._evaluate(x)[0])
            if error < 1e-14 or not np.isfinite(x).all():
                break
            jacobian, residual = self.jacobian(x), self.residual(x)
            step = np.linalg.lstsq(jacobian, -residual)[0]
            blocked = ((x <= self.low) & (step < 0)) | ((x >= self.high) & (step > 0))
            if blocked.any():
                step = np.linalg.lstsq(jacobian * ~blocked, -residual)[0]
            step /= max(1, np.abs(step[1:]).max(), abs(step[0]) / 5)
            trials = (np.clip(x + length * step, self.low, self.high) for length in (1, 0.25, 0.05))
            better = next((trial for trial in trials if abs(self._evaluate(trial)[0]) < error), None)
            if better is None:
                break
            x = better
        return x if abs(self._evaluate(x)[0]) < _SINGULAR else None

    def _without_bystanders(self, blocks: list[Array], shares: Array, frequency: float) -> list[Array]:
        """Blocks that play no part go back to zero, so that a worst case names only what matters."""
        idle = np.abs(shares) < 1e-9 * np.abs(shares).max()
        fewer = [0 * block if unused else block for block, unused in zip(blocks, idle, strict=True)]
        values = np.linalg.eigvals(self.system.response(frequency)[0] @ self.structure.assemble(fewer))
        return fewer if np.abs(values - 1).min() < _SINGULAR and not idle[~self.held].all() else blocks

    def witness(self, x: Array) -> Witness:
        _, gradient, shares = self._evaluate(x)
        blocks = self._without_bystanders(self._blocks(x), shares, self._frequency(x))
        size = max(np.linalg.norm(block, 2) for block, held in zip(blocks, self.held, strict=True) if not held)
        # At a local optimum some mix of the two constraints is stationary in every free coordinate.
        # That mix of the shares says how the optimum moves with each block's range.
        free = gradient[1:][((x > self.low + 1e-7) & (x < self.high - 1e-7))[1:]]
        weight = free.imag @ free.imag
        effects = shares.real - shares.imag * (free.real @ free.imag / weight if weight > 1e-18 else 0.0)
        total = effects[~self.held].sum()
        sensitivity = tuple(np.maximum(effects / total, 0).tolist()) if abs(total) > 1e-12 else ()
        return Witness(float(1 / size) if size else np.inf, self._frequency(x), tuple(blocks), sensitivity)
