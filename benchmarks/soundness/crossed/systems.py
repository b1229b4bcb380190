"""The oracle's linear systems: state space for poles and time responses, beside an exact frequency response.

A delay is exact in the frequency response. Its state space is a Padé approximation, whose phase is right to 1e-9 up
to ωT = 6.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np
from scipy import linalg, signal

Array = Any
_PADE_ORDER = 10


@dataclass(frozen=True)
class System:
    A: Array
    B: Array
    C: Array
    D: Array
    at: Callable[[Array], Array]  # from n values of s or z to n matrices

    def __matmul__(self, first: "System") -> "System":
        A = _diagonal(self.A, first.A)
        A[: len(self.A), len(self.A) :] = self.B @ first.C
        B, C = np.vstack([self.B @ first.D, first.B]), np.hstack([self.C, self.D @ first.C])
        return System(A, B, C, self.D @ first.D, lambda x: self.at(x) @ first.at(x))

    def __add__(self, other: "System") -> "System":
        B, C = np.vstack([self.B, other.B]), np.hstack([self.C, other.C])
        return System(_diagonal(self.A, other.A), B, C, self.D + other.D, lambda x: self.at(x) + other.at(x))

    def mapped(self, left: Array, right: Array, offset: Array = 0.0) -> "System":
        """left · G · right + offset, for constant matrices."""
        D = left @ self.D @ right + offset
        return System(self.A, self.B @ right, left @ self.C, D, lambda x: left @ self.at(x) @ right + offset)

    def fed_back(self, other: "System") -> "System":
        """G (I - H G)⁻¹, with each state of G and of H once."""
        inner = np.linalg.inv(np.eye(len(other.D)) - other.D @ self.D)
        into = inner @ np.hstack([other.D @ self.C, other.C])  # from the states to the input of G
        C = np.hstack([self.C, np.zeros((len(self.C), len(other.A)))]) + self.D @ into
        A = _diagonal(self.A, other.A) + np.vstack([self.B @ into, other.B @ C])

        def at(x: Array) -> Array:
            G = self.at(x)
            return G @ inverse(np.eye(G.shape[2]) - other.at(x) @ G)

        return System(A, np.vstack([self.B, other.B @ self.D]) @ inner, C, self.D @ inner, at)


def inverse(stack: Array) -> Array:
    return 1 / stack if stack.shape[1] == 1 else np.linalg.inv(stack)


def _diagonal(first: Array, second: Array) -> Array:
    """Of two matrices, or of two stacks of them."""
    rows, columns = first.shape[-2:]
    shape = (*first.shape[:-2], rows + second.shape[-2], columns + second.shape[-1])
    whole = np.zeros(shape, np.result_type(first, second))
    whole[..., :rows, :columns], whole[..., rows:, columns:] = first, second
    return whole


def side_by_side(systems: Sequence[System]) -> System:
    def joined(a: System, b: System) -> System:
        return System(*(_diagonal(getattr(a, n), getattr(b, n)) for n in "ABCD"), lambda x: _diagonal(a.at(x), b.at(x)))

    return reduce(joined, systems)


def static(matrix: Array) -> System:
    D = np.atleast_2d(np.array(matrix, float))
    B, C = np.zeros((0, D.shape[1])), np.zeros((len(D), 0))
    return System(np.zeros((0, 0)), B, C, D, lambda x: np.broadcast_to(D + 0j, (len(x), *D.shape)))


def state_space(A: Array, B: Array, C: Array, D: Array) -> System:
    if not len(A):
        return static(D)
    return System(A, B, C, D, lambda x: C @ np.linalg.solve(x[:, None, None] * np.eye(len(A)) - A, B[None] + 0j) + D)


def transfer(top: Sequence[float], bottom: Sequence[float]) -> System:
    """A proper scalar, in controller form. Highest powers first."""
    n, below = len(bottom) - 1, np.array(bottom, float) / bottom[0]
    above = np.concatenate([np.zeros(n + 1 - len(top)), top]) / bottom[0]
    A = np.eye(n, k=-1)
    A[:1] = -below[1:]
    C, D = (above[1:] - above[0] * below[1:])[None], above[None, :1]
    return System(A, np.eye(n, 1), C, D, lambda x: (np.polyval(above, x) / np.polyval(below, x))[:, None, None])


@cache
def _unit_pade() -> System:
    """Of exp(-2 s). Its denominator is the Bessel polynomial."""
    poles = [pole for pole in signal.besselap(_PADE_ORDER, norm="delay")[1] if pole.imag > 0]
    sections = []
    for pole in poles:  # each is lossless, which keeps the product well scaled
        damping, B = -2 * pole.real, np.array([[2 * np.sqrt(-pole.real)], [0]])
        sections.append(state_space(np.array([[-damping, abs(pole)], [-abs(pole), 0]]), B, -B.T, np.eye(1)))
    return reduce(System.__matmul__, sections)


def delay(time: float) -> System:
    if time == 0:
        return static(1)
    unit, scale = _unit_pade(), 2 / time
    B, C = unit.B * np.sqrt(scale), unit.C * np.sqrt(scale)
    return System(unit.A * scale, B, C, unit.D, lambda s: np.exp(-time * s)[:, None, None])


def samples_late(count: int) -> System:
    return transfer([1], [1] + [0] * count)


def held(plant: System, step: float, late: float = 0.0) -> System:
    """A strictly proper system with one input, which arrives `late`, behind a zero-order hold.

    In the first part of a sample, the fraction of the delay, the previous input still acts.
    """
    n, whole = len(plant.A), int(late / step + 1e-9)
    fraction, joint = late - whole * step, np.zeros((n + 1, n + 1))
    joint[:n] = np.hstack([plant.A, plant.B])
    full = linalg.expm(joint * step)[:n]
    A, B, C = full[:, :n], full[:, n:], plant.C
    if fraction > 1e-9 * step:
        fresh = linalg.expm(joint * (step - fraction))[:n, n:]
        A = np.vstack([np.hstack([A, B - fresh]), np.zeros(n + 1)])
        B, C = np.vstack([fresh, [[1.0]]]), np.hstack([C, [[0.0]]])
    return state_space(A, B, C, plant.D) @ samples_late(whole)


def emulated(system: System, step: float, rule: str = "tustin") -> System:
    """By the spec's name for the rule. A step of 0 leaves the system in s."""
    if not step or not len(system.A):
        return system
    if rule == "zoh":
        return state_space(*signal.cont2discrete((system.A, system.B, system.C, system.D), step)[:4])
    share = {"tustin": 0.5, "euler_forward": 0.0, "euler_backward": 1.0}[rule]
    solved = np.linalg.inv(np.eye(len(system.A)) - share * step * system.A)
    A, B = solved @ (np.eye(len(system.A)) + (1 - share) * step * system.A), solved @ system.B * step
    D = system.D + share * system.C @ B
    return System(A, B, system.C @ solved, D, lambda z: system.at((z - 1) / (step * (share * z + 1 - share))))
