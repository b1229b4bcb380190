"""Holds: the poles at 0 that only delays cancel, as in (1 - exp(-T s)) / (T s).

Such a map has a finite impulse response and no pole, yet every realisation by integrators and delays has a hidden
integrator. Here that state gives way to slots of the kind

    φ_k(x) = k (1 - φ_(k-1)(x)) / x = k ∫ (1 - τ)^(k-1) exp(-x τ) dτ over [0, 1],      φ_0(x) = exp(-x),      x = T s.

Each is 1 at s = 0, and at most 1 in size on and right of the axis.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import flint
import numpy as np

from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Exact, Number
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.tree import Delay, Formula, Series
from robustkit.model.formula.unknowns import Group, Slot, Unknown
from robustkit.model.lft.algebra import CONSTRAINT, LFT, STATE
from robustkit.model.lft.diagram import ClosedLoop, solved_diagram
from robustkit.model.lft.realise import realise

PRIME = 2**61 - 1  # for tests in modular arithmetic


@dataclass(frozen=True, eq=False, kw_only=True)
class Hold(Unknown):
    """φ_order(duration s)."""

    duration: Number
    order: int


def timing(slot: Slot) -> tuple[Number, int] | None:
    """The duration and the order of a hold, or of a known delay, whose order is 0. None for any other slot."""
    if isinstance(slot, Hold):
        return slot.duration, slot.order
    return (f.known_number(slot.duration), 0) if isinstance(slot, Delay) else None


def has_holds(system: LFT) -> bool:
    return any(isinstance(slot, Hold) for slot in system.slots)


@lru_cache(maxsize=256)
def _hold(duration: Number, order: int) -> Hold:
    position = (Group.DELAYS, 2, exact.to_float(duration), order)
    return Hold(f"a hold of {exact.to_float(duration):g} s", position=position, duration=duration, order=order)


def with_holds(system: LFT, only_by_delays: bool = False) -> LFT:
    """An equal LFT, whose slots are all scalar, without the integrators that are hidden while each delay is 1.

    `only_by_delays` keeps those that are hidden whatever the delays are. Each state that goes divides the
    characteristic function by s, and changes it in no other way.
    """
    for dual in (False, True):
        while (less := _without_one(system.transposed() if dual else system, only_by_delays)) is not None:
            system = less.transposed() if dual else less
    return system


def _without_one(system: LFT, only_by_delays: bool) -> LFT | None:
    """Take out an integrator that the inputs do not reach.

    A left null vector ξ says that Σ ξ_i x_i' + Σ ξ_j (z_j - φ_k z_j) = 0, over the states i and the timed slots j.
    So Σ ξ_i x_i = -Σ ξ_j T_j / (k + 1) φ_(k+1) z_j, which gives one state by the others.
    """
    slots, X = system.slots, system.X
    states = [k for k, slot in enumerate(slots) if slot is STATE]
    timed = {k: own for k, slot in enumerate(slots) if (own := timing(slot))}
    lines = [*states, *timed, *(k for k, slot in enumerate(slots) if slot is CONSTRAINT)]
    balance = X.copy()
    balance[list(timed), list(timed)] -= exact.ONE
    for vector in left_null_space(balance[lines]):
        weights = {line: weight for line, weight in zip(lines, vector, strict=True) if weight}
        pivot, used = next((k for k in states if k in weights), None), [k for k in timed if k in weights]
        if pivot is None or (only_by_delays and not used):
            continue
        inner, column = len(slots), X[:, [pivot]] / weights[pivot]
        shares = exact.zeros(1, X.shape[1] + len(used))
        shares[0, states] = [weights.get(k, exact.ZERO) for k in states]
        shares[0, inner : inner + len(used)] = [weights[k] * timed[k][0] / (timed[k][1] + 1) for k in used]
        X = np.hstack([X[:, :inner], exact.zeros(len(X), len(used)), X[:, inner:]]) - exact.product(column, shares)
        added = tuple(_hold(timed[k][0], timed[k][1] + 1) for k in used)
        whole = LFT(slots + added, np.vstack([X[:inner], X[used], X[inner:]]))
        return whole.keeping([k for k in range(len(whole.slots)) if k != pivot])
    return None


def left_null_space(matrix: Exact) -> Exact:
    """Rows that span it. Full rank modulo a prime proves that there are none, at a fraction of the cost."""
    if not len(matrix) or flint.nmod_mat(exact.to_flint(matrix).numer_denom()[0], PRIME).rank() == len(matrix):
        return exact.zeros(0, len(matrix))
    return exact.null_space(matrix.T).T


def hold_count(formula: Formula, system: LFT) -> int:
    """How many integrators of `system`, which realises a formula with no uncertainty, belong to holds.

    Two named systems in series keep their modes, so an integrator of one that the delays of the other cancel is real.
    If there is such a one, none counts: the model then has a pole at 0 either way.
    """
    if not system.repeats or formula.measurements:
        return 0
    count = system.order - with_holds(system, only_by_delays=True).order
    if count and any(isinstance(node, Series) for node in rewriting.walk(formula)):
        tapped = realise(_tapped(formula)).system
        return count if tapped.order - with_holds(tapped, only_by_delays=True).order >= count else 0
    return count


def _tapped(formula: Formula) -> Formula:
    """With an unknown gain on each signal between two systems in series, across which nothing can cancel."""

    def rule(node: Formula) -> Formula | None:
        if not isinstance(node, Series):
            return None
        left, right = map(_tapped, node.children)
        taps = [f.leaf(Unknown("tap", position=(Group.OTHERS, k))) for k in range(right.shape[0])]
        return f.multiply(left, f.multiply(f.diagonal(taps), right))

    return rewriting.rewritten(formula, rule)


def loop_with_holds(loop: ClosedLoop) -> ClosedLoop:
    """The loop whose modes are the true ones: the holds of each model are slots, and not hidden integrators.

    An integrator of one model that the delays of another cancel stays, as any mode does that cancels between two.
    """
    models = dict(loop.models)
    for equation, model in loop.models.items():
        if count := hold_count(equation.model, model.system):
            system = with_holds(model.system, only_by_delays=True)
            models[equation] = replace(model, system=system, order=model.order - count)
    if models == loop.models:
        return loop
    form = solved_diagram(loop.diagram, models)
    assert form is not None, "the loop has the same equations, and was well-posed"
    return ClosedLoop(loop.diagram, form, models)
