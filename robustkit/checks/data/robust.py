"""Small gain, mu and the worst-case gain, at the measured frequencies."""

import math
from functools import partial
from typing import Any

import numpy as np

from robustkit.analysis.gain import reciprocal
from robustkit.analysis.pointwise import is_known, singular_values
from robustkit.checks import wording
from robustkit.checks.data.common import at_points, extent, on_data
from robustkit.checks.mdelta import MDelta
from robustkit.checks.nominal import gang_rows
from robustkit.checks.requirement import Requirement, Row, Task
from robustkit.checks.result import Result
from robustkit.checks.robust import require_uncertainty
from robustkit.checks.targets import Target, read_target
from robustkit.errors import ModelError
from robustkit.model import formula as f
from robustkit.model.diagram import close
from robustkit.model.formula import Delay
from robustkit.model.realise import NotRational
from robustkit.model.statespace import ALL_FREQUENCIES, Array
from robustkit.mu.points import peak_at_points, worst_gain_at_points
from robustkit.mu.problem import Goal


def stability(requirement: Requirement) -> list[Task]:
    require_uncertainty(requirement)
    row = requirement.row(default_max=1, strict=True)
    return [on_data(row, partial(_mu, row, None))]


def performance(requirement: Requirement) -> list[Task]:
    row, target = requirement.row(default_max=1), read_target(requirement)
    require_uncertainty(requirement, target)
    return [on_data(row, partial(_mu if requirement.check == "robust_performance" else _worst_gain, row, target))]


def gang_of_four(requirement: Requirement) -> list[Task]:
    require_uncertainty(requirement)
    return [on_data(row, partial(_worst_gain, row, target)) for row, target in gang_rows(requirement)]


def _m_delta(row: Row, target: Target | None) -> tuple[Array, Array, MDelta]:
    subject, diagram = row.subject, row.subject.spec.layout.diagram
    unknowns = diagram.unknowns.union(*(formula.unknowns for formula in (target.formulas if target else ())))
    if any(each.time_varying or (isinstance(each, Delay) and not is_known(each)) for each in unknowns):
        raise ModelError("measured data cannot judge what varies in time, or an uncertain delay. Use a weight instead.")
    try:
        loop = subject.on_axis(close(diagram))
    except NotRational as reason:
        raise ModelError(f"it cannot be judged on measured data, because {reason}. Use a weight instead.") from None
    kept = {unknown: f.leaf(unknown) for unknown in unknowns}
    form = target.on(loop, kept, subject.timebase).form if target else loop.interior()
    frequencies, M = at_points(subject, form, target.band if target else ALL_FREQUENCIES)
    if not np.isfinite(M).all():
        raise ArithmeticError("M is not finite at a measured frequency")
    return frequencies, M, MDelta(form.proper.where(lambda slot: not is_known(slot)))


def _peak(row: Row, target: Target | None, goal: Goal) -> tuple[float, float, float | None, dict[str, Any]]:
    """The bracket, its frequency, and what the report keeps of M."""
    frequencies, M, form = _m_delta(row, target)
    if not M.size:
        return 0.0, 0.0, None, {}
    if row.requirement.check == "small_gain":
        gains = singular_values(M)[:, 0]
        lower, upper, k = float(gains.max()), float(gains.max()), int(gains.argmax())
    else:
        # The response runs on into its mirror image at 0 and at the Nyquist frequency, where real mu may peak.
        low, high = target.band if target else ALL_FREQUENCIES
        real, wraps = bool(form.structure.real.any()), row.subject.timebase.discrete and high == math.inf
        before, after = M[: real and low == 0].conj(), M[len(M) - (real and wraps) :].conj()
        lower, upper, k = peak_at_points(np.concatenate([before, M, after]), form.structure, goal.tolerance)
        k = int(np.clip(k - len(before), 0, len(M) - 1))
    model = {"frequencies": frequencies.tolist(), "responses": np.stack([M.real, M.imag], axis=-1).tolist()}
    return lower, upper, float(frequencies[k]), {"structure": form.records(), "_model": model}


def _mu(row: Row, target: Target | None, goal: Goal) -> Result:
    lower, upper, frequency, kept = _peak(row, target, goal)
    points = (
        extent(np.array(kept["_model"]["frequencies"]), target.band if target else ALL_FREQUENCIES, row.subject)
        if kept
        else ""
    )
    if target and (target.band != ALL_FREQUENCIES or not target.closed):  # the loop must stay stable off the band too
        other = _peak(row, None, goal)
        lower, upper, frequency = (
            max(lower, other[0]),
            max(upper, other[1]),
            other[2] if other[0] > lower else frequency,
        )
    quantity = "The peak gain of M" if row.requirement.check == "small_gain" else "mu"
    message = f"{row.sentence(quantity, lower, upper, wording.at(frequency))} {points}".strip()
    return row.result(lower, upper, message, frequency=frequency, tolerated=reciprocal(upper), **kept)


def _worst_gain(row: Row, target: Target, goal: Goal) -> Result:
    least, most, where, _ = _peak(row, None, goal)
    if least >= 1:
        message = (
            f"The worst-case gain is infinite: mu for stability is {wording.bracket(least, most)}{wording.at(where)}."
        )
        return row.result(math.inf, math.inf, message, verdict="fail", frequency=where)
    if most >= 1:
        return row.unknown(f"Robust stability is not settled: mu is {wording.bracket(least, most)}.")
    frequencies, M, form = _m_delta(row, target)
    lower, upper, k = worst_gain_at_points(M, form.structure, goal.tolerance)
    sentence = row.sentence(f"The worst-case gain of {target.name}", lower, upper, wording.at(frequencies[k]))
    message = f"{sentence} {extent(frequencies, target.band, row.subject)}"
    return row.result(lower, upper, message, frequency=float(frequencies[k]), structure=form.records())
