"""A gain that every member of the set reaches, at one frequency."""

from dataclasses import replace

import numpy as np

from robustkit.analysis.frequency.roll_off import FLATNESS
from robustkit.model.floating.rounding import precise_response
from robustkit.model.formula.blocks import FullBlock
from robustkit.mu.peak.bracket import peak_mu
from robustkit.mu.structure import Structure
from robustkit.numerics.clock import out_of_time
from robustkit.numerics.goal import Goal, quiet
from robustkit.numerics.statespace import StateSpace
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.mdelta import MDelta
from robustkit.uncertain.rational_loop import Obstacle, orders, rational
from robustkit.uncertain.target import Target
from robustkit.uncertain.weighted_form import weighted_form

# Of the inverse's gain. It starts from a response that is right to the last digit, but for the filter of `rolled_off`.
_ROUNDING = 1e-10 + FLATNESS


def gain_floor(subject: LoopUnderTest, target: Target, frequency: float, goal: Goal) -> float:
    """A level that the target's gain reaches at `frequency`, on the axis, for every member of a robustly stable set.

    For unit vectors u and v, σ_max(F) ≥ |u* F v|. The level is the reciprocal of an upper bound on the worst-case gain
    of 1 / (u* F v), which is an LFT in the same Δ.
    """
    frequency = float(np.clip(frequency, *target.band))
    inverted = replace(goal, limits=tuple(1 / limit * (1 - _ROUNDING) for limit in goal.limits), progress=quiet)
    best = 0.0
    for order in orders(subject, target.formulas):
        form = weighted_form(subject, target, rational(subject, order, target.formulas))
        if not form.has_frequency_response:
            raise Obstacle("a time-varying loop has no frequency response")
        form = form.balanced((frequency, frequency)) if form.unknowns else form
        problem = replace(
            form.problem((frequency, frequency), "gain"),
            system=_inverse_gain(form, frequency),
            structure=Structure((*form.structure.blocks[:-1], FullBlock(1, 1))),
        )
        best = max(best, (1 - _ROUNDING) / peak_mu(problem, inverted).upper)
        if all(best > limit for limit in goal.limits) or out_of_time():
            break
    return best


def _inverse_gain(form: MDelta, frequency: float) -> StateSpace:
    """M at one frequency, with 1 / (u* F v) in the place of F, for its leading singular vectors at Δ = 0."""
    M, (outputs, inputs) = precise_response(form.system.opened(), frequency), form.system.shape
    if not np.isfinite(M).all():
        raise Obstacle("M has a pole at the critical frequency")
    p, q = len(M) - outputs, M.shape[1] - inputs
    left, gains, right = np.linalg.svd(M[p:, q:])
    if not gains[0] > 0:
        raise Obstacle("the gain is zero at the centre of the set")
    column, row = M[:p, q:] @ right[:1].conj().T, left[:, :1].conj().T @ M[p:, :q]
    D = np.block([[M[:p, :q] - column @ row / gains[0], column / gains[0]], [-row / gains[0], 1 / gains[:1, None]]])
    return StateSpace(np.zeros((0, 0)), np.zeros((0, q + 1)), np.zeros((p + 1, 0)), D)
