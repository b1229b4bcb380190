"""How many Legendre terms the channels of a held plant get, and in which units.

These are estimates in floating point. They decide how tight a bound is, and never whether it holds.
"""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from robustkit.model.floating.rounding import balancing
from robustkit.numerics.arrays import Array
from robustkit.numerics.response import transfer_values
from robustkit.numerics.tolerances import TINY

_MOST_TERMS = 24
_SHARE_OF_DAMPING = 0.3  # of a mode, that the remainder may take up
_FINER = 0.05  # times that share, for each further order
_LEAST_DAMPING = 1e-3  # a sample. A mode with less must get its damping from the loop
_LARGEST_SHIFT = 0.5  # of a pole. A first-order estimate above it comes from a repeated pole
_FREQUENCIES = (0.1, 0.3, 1.0, 3.0)  # in radians a sample
_CROSSOVER = 0.3  # the same: above it the loop is taken to roll off
_OFF_THE_AXIS = 0.05
_MOST_RESONANCES = 12
_FLOOR = 1e-8  # of a balanced matrix, put in for its zeros so that parts that only feed forward get a scale too
_NODES = 4 * _MOST_TERMS


def _missed(frequencies: Array) -> Array:
    """The share of the energy of exp(jωt) on [0, 1] that N Legendre terms miss, by ω and N - 1."""
    nodes, weights = legendre.leggauss(_NODES)
    waves = np.exp(0.5j * np.minimum(frequencies, _NODES)[:, None] * nodes)
    moments = waves * weights / 2 @ legendre.legvander(nodes, _MOST_TERMS - 1)
    missed: Array = np.maximum(1 - np.cumsum((2 * np.arange(_MOST_TERMS) + 1) * np.abs(moments) ** 2, axis=1), 1e-12)
    return missed


def terms_needed(A: Array, B: Array, C: Array, owners: Sequence[object], order: int) -> list[int]:
    """For each channel, the fewest terms whose rest moves no resonance by much of its damping.

    Each further `order` asks for a smaller share, and for that many terms beyond the mean. Channels of one
    parameter get the same number. A mode that is too fast for any affordable number is left to the rest.
    """
    scale = balancing(A)
    poles, vectors = np.linalg.eig(A / scale[:, None] * scale)
    shifts = np.abs(C * scale @ vectors) * np.abs(np.linalg.pinv(vectors) @ (B / scale[:, None])).T
    missed, room = (
        _missed(np.abs(poles.imag)),
        _SHARE_OF_DAMPING * _FINER**order * np.maximum(np.abs(poles.real), _LEAST_DAMPING),
    )
    needed = {}
    for owner in dict.fromkeys(owners):
        shift = np.minimum(shifts[[each is owner for each in owners]].sum(axis=0), _LARGEST_SHIFT * np.abs(poles))
        needed[owner] = 1 + max(order, int((shift[:, None] * missed <= room[:, None]).argmax(axis=1).max()))
    return [needed[owner] for owner in owners]


def channel_units(X: Array, order: int, terms: Sequence[int], coupling: Array) -> Array:
    """Powers of two by which to divide the channels, so that one norm serves the rests of all of them.

    X is [A B; C D], with the channels before the plant's own inputs and outputs. The units balance what the rests carry
    between the channels, and round a loop that crosses over at a usual share of the sampling rate.
    """
    n, m = order, len(terms)
    scale = balancing(X[:n, :n])
    A, B, C = X[:n, :n] / scale[:, None] * scale, X[:n, n:] / scale[:, None], X[n:, :n] * scale
    poles = np.linalg.eigvals(A)
    sharp = poles[poles.imag > np.maximum(np.abs(poles.real), _FREQUENCIES[0])]
    frequencies = np.r_[_FREQUENCIES, sharp[np.argsort(np.abs(sharp.real))][:_MOST_RESONANCES].imag]
    responses = np.abs(transfer_values(A, B, C, X[n:, n:], frequencies * (_OFF_THE_AXIS * 2**0.5 + 1j)))
    rests = np.sqrt(_missed(frequencies)[:, np.array(terms) - 1])
    links = np.zeros((m + len(frequencies),) * 2)
    links[:m, :m] = coupling
    for k, (P, rest) in enumerate(zip(responses, rests, strict=True)):
        P[m:] /= P[m:, m:].max(axis=1, keepdims=True) + _FLOOR * P[m:].max(axis=1, keepdims=True) + TINY
        P[:, m:] /= np.maximum(P[m:, m:].max(axis=0), _FLOOR)
        links[:m, :m] += rest[:, None] * P[:m, :m] * rest
        links[:m, m + k] = rest * P[:m, m:].max(axis=1) * min(1, _CROSSOVER / frequencies[k])
        links[m + k, :m] = rest * P[m:, :m].max(axis=0)
    units = _balanced(links)[:m]
    scaled: Array = units / units.max()
    return scaled


def state_units(X: Array, order: int) -> Array:
    """Powers of two that balance the states of [A B; C D], taking its inputs and outputs as they are."""
    n, links = order, np.zeros((order + 1, order + 1))
    links[:n, :n], links[:n, n], links[n, :n] = np.abs(X[:n, :n]), np.abs(X[:n, n:]).max(1), np.abs(X[n:, :n]).max(0)
    units = _balanced(links)
    scaled: Array = units[:n] / units[n]
    return scaled


def _balanced(links: Array) -> Array:
    links = np.nan_to_num(links, posinf=0.0)
    np.fill_diagonal(links, 0)
    first = balancing(links)
    links = links / first[:, None] * first
    units: Array = first * balancing(links + _FLOOR * np.linalg.norm(links, 2) * (links == 0))
    return units
