"""Poles, transmission zeros and hidden modes of a rational system. Their number and place are exact."""

from dataclasses import dataclass

import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.exact import rational, roots
from robustkit.model.exact.matrices import Polynomial
from robustkit.model.floating.rounding import rounded
from robustkit.model.lft import algebra as lft
from robustkit.model.lft.algebra import LFT
from robustkit.model.lft.descriptor import determined
from robustkit.model.lft.quasi import characteristic
from robustkit.model.lft.reduction import reduced
from robustkit.numerics.arrays import Array
from robustkit.numerics.statespace import StateSpace

_GENERIC_POINT = "0.7310585786"  # a value of s with so many arbitrary digits is taken to be no pole and no zero
_PROJECTIONS = 4  # random square parts. A spurious factor would have to be common to all of them
_SIZEABLE = 1e-6  # an entry of a unit vector whose phase is more than rounding

_AS_IF_INFINITE = 1e6  # times the fastest pole: rounding brings a zero at infinity no nearer, unless it is multiple


@dataclass(frozen=True, eq=False)
class Located:
    """A pole or a zero, with unit directions where it has unique ones."""

    root: roots.Root
    input: Array | None
    output: Array | None


def normal_rank(system: LFT) -> int:
    """The rank of G(s) at almost every s: that of [[A - sI, B], [C, D]] at a generic point, less the order."""
    A, B, C, D = system.parts()
    point = exact.number(_GENERIC_POINT) * exact.eye(len(A))
    return len(exact.echelon(np.block([[A - point, B], [C, D]]))[1]) - len(A)


def zero_polynomial(minimal: LFT) -> Polynomial:
    """The common factor of the largest minors of the system matrix, from a few random square parts of it."""
    (outputs, inputs), rank = minimal.shape, normal_rank(minimal)
    if rank == outputs == inputs:
        return characteristic(lft.inverse(minimal)).undelayed
    random, common = np.random.default_rng(0), 0 * rational.UNIT
    for _ in range(_PROJECTIONS if rank else 0):
        left, right = (
            exact.from_floats(random.integers(-9999, 9999, shape)) for shape in ((rank, outputs), (inputs, rank))
        )
        common = common.gcd(characteristic(lft.inverse(minimal.mapped(left, right))).undelayed)
    return common if rank else rational.UNIT


def _unit(vector: Array) -> Array | None:
    """Scaled so that its first sizeable entry is real and positive. None if rounding has left nothing of it."""
    if not np.linalg.norm(vector):
        return np.ones(1, dtype=complex) if len(vector) == 1 else None
    vector = vector / np.linalg.norm(vector)
    unit: Array = vector * np.exp(-1j * np.angle(vector[np.argmax(np.abs(vector) > _SIZEABLE)]))
    return unit


def _null_vectors(matrix: Array) -> tuple[Array, Array]:
    left, _, right = np.linalg.svd(matrix)
    return left[:, -1], right[-1].conj()


def _sorted(polynomial: Polynomial, discrete: bool) -> list[tuple[roots.Root, bool]]:
    """The least stable first, each with whether it is simple."""
    found = roots.roots(polynomial, discrete)
    found.sort(key=lambda root: (-abs(root.value) if discrete else -root.value.real, -root.value.imag))
    return [(root, found.count(root) == 1) for root in found]


def poles_and_zeros(system: LFT, discrete: bool) -> tuple[list[Located], list[Located]]:
    """The poles and transmission zeros of a proper system, the least stable first, from a minimal realisation.

    A pole's directions are Bᵀ y and C x, for its left and right eigenvectors. A zero's are the input and output parts
    of the null vectors of [[A - zI, B], [C, D]]. They are computed in floating point.
    """
    minimal = reduced(system)
    numeric, rank = rounded(minimal), normal_rank(minimal)
    poles = [_pole(numeric, *each) for each in _sorted(exact.characteristic_polynomial(minimal.A), discrete)]
    return poles, [_zero(numeric, rank, *each) for each in _sorted(zero_polynomial(minimal), discrete)]


def _pole(system: StateSpace, root: roots.Root, simple: bool) -> Located:
    if not simple:
        return Located(root, None, None)
    left, right = _null_vectors(system.A - root.value * np.eye(system.order))
    return Located(root, _unit(system.B.T @ left), _unit(system.C @ right))


def _zero(system: StateSpace, rank: int, root: roots.Root, simple: bool) -> Located:
    """A side with more channels than the rank has a null space at every frequency, and so no direction."""
    n, (outputs, inputs) = system.order, system.D.shape
    if not simple:
        return Located(root, None, None)
    left, right = _null_vectors(np.block([[system.A - root.value * np.eye(n), system.B], [system.C, system.D]]))
    return Located(root, _unit(right[n:]) if rank == inputs else None, _unit(left[n:]) if rank == outputs else None)


def stability_class(A: exact.Exact, discrete: bool) -> str:
    """Marginal means that no mode grows: the poles on the boundary have no Jordan chains."""
    if all(root.stable for root in roots.roots(exact.characteristic_polynomial(A), discrete)):
        return "asymptotically stable"
    found = [root for root in roots.roots(exact.to_flint(A).minpoly(), discrete) if not root.stable]
    return "marginally stable" if all(root.side == 0 and found.count(root) == 1 for root in found) else "unstable"


def likely_zeros(system: LFT) -> Array:
    """Points near which a model of any shape may lose rank, to guide a sweep. Some are no zeros, and none is proved.

    They are the finite zeros of U G V, for arbitrary U and V that make it square, with each delay taken as 1:
    the eigenvalues of its system pencil.
    """
    from scipy.linalg import eigvals

    opened, (outputs, inputs) = rounded(determined(system).proper.opened()), system.shape
    n, delays, size = opened.order, len(opened.D) - outputs, min(outputs, inputs)
    random, inner = np.random.default_rng(0), n + delays
    pencil = np.block([[opened.A, opened.B], [opened.C, opened.D]])
    pencil[n:inner, n:inner] -= np.eye(delays)
    pencil = np.vstack([pencil[:inner], random.normal(size=(size, outputs)) @ pencil[inner:]])
    pencil = np.hstack([pencil[:, :inner], pencil[:, inner:] @ random.normal(size=(inputs, size))])
    with np.errstate(all="ignore"):  # most of the others are infinite
        zeros = eigvals(pencil, np.diag((np.arange(len(pencil)) < n).astype(float)))
    finite: Array = zeros[np.abs(zeros) < _AS_IF_INFINITE * opened.span()[1]]
    return finite
