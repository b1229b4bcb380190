"""State-space matrices of a model, with the states of every leaf as often as it is written.

An improper factor has none in w. But in λ = 1/(w - w₀) every factor is proper, since λ = ∞ is the ordinary point w₀.
So plain series, sums and inverses serve for all, and the poles at w = ∞ show as zero eigenvalues.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_sylvester

from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.pencil import Pencil
from robustkit.reference.algebra.response import balanced, response
from robustkit.reference.algebra.tree import (
    Array,
    Delay,
    Gain,
    Inverse,
    Measured,
    Model,
    Product,
    Ratio,
    Sum,
    System,
    Variable,
)
from robustkit.reference.errors import NoOpinion

_PADE_ORDER = 10  # its error is under 1e-10 up to a phase of 5 radians
_ORDINARY = 0.7319  # times the model's own frequency: a point w₀ at which nobody puts a pole or a zero
_RANK = 1e-13  # a singular value below this share of the largest belongs to a pole at infinity
_FAITHFUL = 1e-9  # matrices must give the expression's own values to this share of the largest
_PROBES = np.array([0.013 + 0.021j, 0.31 + 0.9j, 11 + 29j])  # where that is tested, over the frequency of interest


class Matrices(NamedTuple):
    A: Array
    B: Array
    C: Array
    D: Array


def realised(model: Model, chart: Variable = t.W) -> Matrices:
    """In the variable λ for which w = chart(λ). Raises LinAlgError if a factor is improper in it.

    The formulas move nothing past anything, so they also hold at each instant for matrices that vary in time.
    A delay becomes a Padé approximation.
    """
    done: dict[Model, Matrices] = {}

    def visit(node: Model) -> Matrices:
        if node not in done:
            done[node] = _realised(node, [visit(child) for child in node.children], chart)
        return done[node]

    return visit(model)


def _realised(node: Model, parts: list[Matrices], chart: Variable) -> Matrices:
    match node:
        case Gain():
            return Matrices(np.zeros((0, 0)), np.zeros((0, node.shape[1])), np.zeros((node.shape[0], 0)), node.value)
        case System():
            return _changed(Matrices(node.A, node.B, node.C, node.D), node.variable.of(chart))
        case Ratio() if len(node.top) > len(node.bottom):
            return _inverse(_changed(_companion(node.bottom, node.top), node.variable.of(chart)))
        case Ratio():
            return _changed(_companion(node.top, node.bottom), node.variable.of(chart))
        case Delay():
            return _changed(_companion(*pade(_PADE_ORDER)), Variable(node.seconds, 0, 0, 1).of(chart))
        case Measured():
            raise NoOpinion("a measured response has no states")
        case Pencil():
            raise NoOpinion("a large descriptor model is compared by its response alone")
        case Sum():
            return _sum(node, parts)
        case Product():
            return _series(*parts)
        case Inverse():
            return _inverse(parts[0])
    return parts[0]


def pade(order: int) -> tuple[Array, Array]:
    """The numerator and the denominator for exp(-x), highest power first."""
    powers = np.arange(order, -1, -1)
    bottom = np.array([math.comb(order, k) / math.perm(2 * order, k) for k in powers])
    return bottom * (-1.0) ** powers, bottom


def _companion(top: Array, bottom: Array) -> Matrices:
    n = len(bottom) - 1
    a, b = bottom / bottom[0], np.concatenate([np.zeros(n + 1 - len(top)), top]) / bottom[0]
    A = np.eye(n, k=-1)
    A[0] = -a[1:]
    return Matrices(A, np.eye(n, 1), (b[1:] - b[0] * a[1:])[None], b[None, :1])


def _changed(own: Matrices, variable: Variable) -> Matrices:
    """Matrices in v as matrices in λ, for v = (a λ + b)/(c λ + d)."""
    (A, B, C, D), (a, b, c, d, _) = own, variable
    if (a, b, c, d) == (1, 0, 0, 1):
        return own
    one = np.eye(len(A))
    X = np.linalg.inv(a * one - c * A)
    return Matrices(X @ (d * A - b * one), X @ B, (a * d - b * c) * C @ X, D + c * C @ X @ B)


def _sum(node: Sum, parts: list[Matrices]) -> Matrices:
    n, (p, m), start = sum(len(part.A) for part in parts), node.shape, 0
    A, B, C, D = np.zeros((n, n)), np.zeros((n, m)), np.zeros((p, n)), np.zeros((p, m))
    for (rows, columns), part in zip(node.places, parts, strict=True):
        own = slice(start, start := start + len(part.A))
        A[own, own], B[own, columns], C[rows, own] = part.A, part.B, part.C
        D[rows, columns] += part.D
    return Matrices(A, B, C, D)


def _series(left: Matrices, right: Matrices) -> Matrices:
    k = len(left.A)
    A = np.zeros((k + len(right.A),) * 2)
    A[:k, :k], A[:k, k:], A[k:, k:] = left.A, left.B @ right.C, right.A
    B, C = np.concatenate([left.B @ right.D, right.B]), np.concatenate([left.C, left.D @ right.C], axis=1)
    return Matrices(A, B, C, left.D @ right.D)


def _inverse(own: Matrices) -> Matrices:
    D = np.linalg.inv(own.D)
    return Matrices(own.A - own.B @ D @ own.C, own.B @ D, -D @ own.C, D)


def finite_matrices(model: Model, frequency: Callable[[], float]) -> Iterator[Matrices]:
    """Matrices in w with the model's finite modes: directly if it is proper in every factor, and then by way of λ.

    `frequency` says where accuracy is wanted. What grows with w in an improper model is left out.
    """
    for direct in (True, False):
        try:
            found = realised(model, t.W if direct else Variable(shift := _ORDINARY * frequency(), 1, 1, 0))
            if not direct:
                found = _changed(_without_zero_eigenvalues(found), Variable(0, 1, 1, -shift))
        except np.linalg.LinAlgError:
            continue
        if all(np.isfinite(matrix).all() for matrix in found):
            yield found


def _without_zero_eigenvalues(own: Matrices) -> Matrices:
    """Null vectors of A are turned to the front one by one. Their part is then decoupled, and dropped."""
    if not len(own.A):
        return own
    A, scale = balanced(own.A)
    B, C, k, size = own.B / scale[:, None], own.C * scale, 0, np.linalg.norm(A, 2)
    while k < len(A):
        _, values, right = np.linalg.svd(A[k:, k:])
        if not (count := int((values <= _RANK * size).sum())):
            break
        turn = right[::-1].T
        A[:, k:], C[:, k:] = A[:, k:] @ turn, C[:, k:] @ turn
        A[k:], B[k:] = turn.T @ A[k:], turn.T @ B[k:]
        A[k:, k : k + count], k = 0, k + count
    X = solve_sylvester(A[:k, :k], -A[k:, k:], -A[:k, k:]) if 0 < k < len(A) else np.zeros((k, len(A) - k))
    return Matrices(A[k:, k:], B[k:], C[:, :k] @ X + C[:, k:], own.D)


def faithful_matrices(model: Model, frequency: float) -> Matrices:
    """Of a proper model with no delay. They are tested against the expression, and D is its value at infinity."""
    points = frequency * _PROBES
    wanted = response(model, points)
    for found in finite_matrices(model, lambda: frequency):
        given = response(t.system(*found, t.W), points)
        gap, size = wanted - given, np.abs(wanted).max(axis=0)
        if (np.abs(gap - gap[-1].real) <= _FAITHFUL * size).all():
            D = found.D + gap[-1].real  # the constant that the poles at infinity leave
            return found._replace(D=np.where(np.abs(D) <= _FAITHFUL * np.abs(wanted[-1]), 0.0, D))
    raise NoOpinion("a sampled model is too ill-conditioned for floating point")
