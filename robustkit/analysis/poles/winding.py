"""Counts the unstable poles of a large system with delays from its state space, by the argument principle."""

import math
from functools import reduce

import flint
import numpy as np

from robustkit.analysis.poles.delayed_stability import unstable_roots
from robustkit.model.exact import matrices as exact
from robustkit.model.exact.null_spaces import PRIME, left_null_space
from robustkit.model.floating.delayed import DelayedSystem
from robustkit.model.formula.tree import Delay
from robustkit.model.lft.algebra import CONSTRAINT, LFT, STATE
from robustkit.model.lft.approximated import with_looped_delays
from robustkit.model.lft.descriptor import Split, determined
from robustkit.model.lft.holds import has_holds, timing
from robustkit.model.lft.quasi import MAX_DELAYS, characteristic
from robustkit.numerics.subdivision import halved, partition

_EXACT_ORDER = 20  # states. Above it, the terms of a polynomial cancel too much on the axis, and take too long to find
_MAX_INTERVALS = 100_000  # along the axis. With more, the count is left open
_SUSPICIOUS = 32  # among more unclear intervals than this, single points are tried too
_CLEARANCE = 0.999  # a disc's radius over its centre's size. Below 1 the argument stays within π/2 of the centre's
_NARROWEST = 1e-13  # relative. A root is then on the axis, or too near it to tell
_FAR = 1e15  # this factor beyond the system's own frequencies, nothing changes any more
_ARBITRARY_S, _ARBITRARY_Q = 618_033_989, (141_421_356, 271_828_183)
_BESIDE = 1e-6  # of the slowest rate: how far right of the axis a second count is made


def needs_state_space(system: LFT) -> bool:
    """Whether a system with known delays is beyond quasi-polynomials."""
    return system.order > _EXACT_ORDER or sum(system.repeats.values()) > MAX_DELAYS or has_holds(system)


def looped_part(form: Split) -> LFT | None:
    """`with_looped_delays` as a proper system. None if an ideal derivative feeds a delay and cannot be moved past it.

    Moving one adds stable modes.
    """
    from robustkit.analysis.frequency.weighting import Weighted, with_derivatives_moved  # which imports this

    if form.excess:
        form = with_derivatives_moved(Weighted(determined(with_looped_delays(form.joined())))).form
    return None if form.excess else with_looped_delays(form.proper)


def unstable_poles(system: DelayedSystem) -> tuple[float, float]:
    """The least and the most poles on or right of the axis. The most is infinite unless the count is proved."""
    if chains := _unstable_chains(system):
        return chains
    if at_zero := _roots_at_zero(system.system):
        return at_zero, math.inf
    count = poles_right_of(system, 0.0)
    if count is not None:
        return count, count
    return poles_right_of(system, -_BESIDE * system.span()[0]) or 0, math.inf


def _roots_at_zero(system: LFT) -> int:
    """How many there are at least, or 0 if there is none. At s = 0 each delay and hold is 1."""
    X, timed = system.parts()[0].copy(), np.arange(system.order, len(system.slots))
    X[timed, timed] -= exact.ONE
    empty = max(int((~exact.pattern(X).any(axis=axis)).sum()) for axis in (0, 1))
    return empty or len(left_null_space(X))


def moves_with_delays(system: LFT) -> bool:
    """Whether its characteristic function is shown to hold a delay, and so to have infinitely many roots.

    That function is rational in s and q = exp(-h s), where h is a common step of the delays. It holds a delay if its
    values at two q differ, which they do if they differ modulo a prime.
    """
    timed = {k: own for k, slot in enumerate(system.slots) if (own := timing(slot))}
    step = reduce(lambda common, T: common.gcd(T), (T for T, _ in timed.values()))
    entries, denominator = exact.to_flint(system.parts()[0]).numer_denom()
    s, determinants = flint.nmod(_ARBITRARY_S, PRIME), []
    for q in _ARBITRARY_Q:
        gains, own = (flint.nmod_mat(len(system.slots), len(system.slots), PRIME) for _ in range(2))
        for k, slot in enumerate(system.slots):
            gains[k, k], own[k, k] = 1 / s if slot is STATE else 1, 0 if slot is CONSTRAINT else denominator
        for k, (T, order) in timed.items():
            gains[k, k] = pow(q, int(T / step), PRIME)
            for i in range(1, order + 1):
                gains[k, k] = (1 - gains[k, k]) * i * T.q / (s * T.p)
        determinants.append((own - gains * flint.nmod_mat(entries, PRIME)).det())
    return bool(determinants[0] != determinants[1])


def at_infinity(system: LFT) -> LFT:
    """What is left of a proper system at high frequencies: its feedthrough and its delays."""
    return system.where(lambda slot: isinstance(slot, Delay))


def _unstable_chains(system: DelayedSystem) -> tuple[float, float] | None:
    """The count, if chains of roots at ever higher frequencies are not clearly left of the axis.

    They come from the delays that feed back with no state between.
    """
    loops = with_looped_delays(at_infinity(system.system))
    if not loops.slots:
        return None
    if len(loops.slots) <= MAX_DELAYS and unstable_roots(characteristic(loops))[0] == math.inf:
        return math.inf, math.inf
    centres, radii = system.pivots(np.array([_FAR * system.span()[1]]), np.array([math.inf]), 0.0)
    return None if (radii < _CLEARANCE * np.abs(centres)).all() else (0, math.inf)


def poles_right_of(system: DelayedSystem, rate: float, budget: int = _MAX_INTERVALS) -> int | None:
    """The number of poles with Re s > -rate, with none on that line; or None if that could not be proved.

    It is that of M, less Δ/π, where Δ is the turn of the pivots from ω = 0 up the line and round to the real axis at
    infinity. The line is cut until each pivot lies in a disc clear of zero on each interval, so no turn can be missed.
    """
    span = system.span()
    low, high = partition((0, math.inf), span)
    starts, values, spent = [], [], 0
    while len(low):
        centres, radii = system.pivots(low, high, rate)
        clear = (radii < _CLEARANCE * np.abs(centres)).all(axis=1)
        starts.append(low[clear])
        values.append(centres[clear])
        low, high, spent = low[~clear], high[~clear], spent + len(low)
        stuck = (high - low < _NARROWEST * low) | (high < span[0] / _FAR) | (low > span[1] * _FAR)
        if len(low) > _SUSPICIOUS:  # where rounding alone hides the side of a pivot, no cut helps
            centres, radii = system.pivots(low[::_SUSPICIOUS], low[::_SUSPICIOUS], rate)
            spent += 0 if (radii < _CLEARANCE * np.abs(centres)).all() else budget
        if stuck.any() or spent > budget:
            return None
        low, high = halved(low, high)
    path = np.concatenate(values)[np.argsort(np.concatenate(starts))]
    path = np.vstack([np.sign(path[0].real), path, np.sign(path[-1].real)])  # at both ends each pivot is real
    turned = np.angle(path[1:] / path[:-1]).sum()
    return int((system.rational_poles.real > -rate).sum()) - round(float(turned / np.pi))
