"""Margins from measured points. A crossover lies between two of them, whose values make the bracket."""

import math
from collections.abc import Callable

import numpy as np

from robustkit.analysis.gain import reciprocal
from robustkit.analysis.margins import Kind
from robustkit.analysis.pointwise import singular_values
from robustkit.checks import margins
from robustkit.checks.data.common import at_points, on_data
from robustkit.checks.measures import Measure, Reading, described, least
from robustkit.checks.requirement import Requirement, Task
from robustkit.checks.result import Result
from robustkit.model.blocks import ComplexScalar
from robustkit.model.descriptor import determined
from robustkit.model.diagram import Channel
from robustkit.model.statespace import Array
from robustkit.mu.points import peak_at_points
from robustkit.mu.problem import Goal
from robustkit.mu.structure import Structure


def _task(requirement: Requirement, measure: Measure, read: Callable[[Goal], Reading]) -> list[Task]:
    row = requirement.row(dimension=measure.dimension)

    def run(goal: Goal) -> Result:
        reading = read(goal)
        message = described(row, f"The {measure.name}", reading)
        return row.result(reading.lower, reading.upper, message, frequency=reading.frequency)

    return [on_data(row, run, 0.0)]


def _sensitivity(requirement: Requirement, channels: list[Channel]) -> tuple[Array, Array]:
    return at_points(requirement.subject, determined(margins.sensitivity_at(requirement.subject, channels)))


def classical(kind: Kind, requirement: Requirement) -> list[Task]:
    sites = margins.sites_of(requirement)

    def read(_: Goal) -> Reading:
        frequencies, S = _sensitivity(requirement, list(sites))
        return least(_reading(kind, frequencies, 1 / S[:, k, k] - 1, words) for k, words in enumerate(sites.values()))

    return _task(requirement, margins.classical(kind, requirement), read)


def _reading(kind: Kind, frequencies: Array, loop: Array, words: str) -> Reading:
    size, angle = np.abs(loop), np.angle(-loop)
    if not np.isfinite(loop).all() or size[-1] >= 1:
        return Reading(0.0, math.inf, remark="The loop gain is not below 1 at the highest measured frequency.")
    through_minus_one = (angle[:-1] * angle[1:] <= 0) & (np.abs(np.diff(angle)) < np.pi)
    through_unit_gain = (size[:-1] - 1) * (size[1:] - 1) <= 0
    if kind == "gain":
        values, crossing, both = np.maximum(size, 1 / size), through_minus_one, through_unit_gain
    else:
        values = np.degrees(np.abs(angle)) if kind == "phase" else angle % (2 * np.pi) / frequencies
        crossing, both = through_unit_gain, through_minus_one
    ends = np.sort([values[:-1], values[1:]], axis=0)
    ends[0, both] = float(kind == "gain")
    ends[:, ~crossing] = math.inf
    # The phase may yet reach 180 degrees above the last point, where the gain is taken to be no higher.
    lower = min(ends[0].min(initial=math.inf), reciprocal(size[-1]) if kind == "gain" else math.inf)
    if not crossing.any():
        remark = "No crossover lies among the measured frequencies."
        return Reading(float(lower) if kind == "gain" else 0.0, math.inf, remark=remark)
    k = int(ends[1].argmin())
    frequency = math.sqrt(frequencies[k] * frequencies[k + 1])
    return Reading(float(lower), float(ends[1, k]), frequency, f" in {words}" * bool(words))


def disk(requirement: Requirement) -> list[Task]:
    sites, skew, groups = margins.read_disk(requirement)

    def one(group: list[Channel], goal: Goal) -> Reading:
        frequencies, S = _sensitivity(requirement, group)
        M, structure = S + (float(skew) - 1) / 2 * np.eye(len(group)), Structure((ComplexScalar(),) * len(group))
        if not np.isfinite(M).all():
            return Reading(0.0, 0.0)
        lower, upper, k = peak_at_points(M, structure, goal.tolerance)
        detail = f" in {sites[group[0]]}" * (len(groups) > 1)
        remark = margins.implied(reciprocal(upper), float(skew))
        return Reading(reciprocal(upper), reciprocal(lower), float(frequencies[k]), detail, remark)

    return _task(requirement, margins.disk(requirement), lambda goal: least(one(group, goal) for group in groups))


def coprime(requirement: Requirement) -> list[Task]:
    def read(_: Goal) -> Reading:
        subject = requirement.subject
        frequencies, values = at_points(subject, margins.coprime_target(requirement).weighted(subject).form)
        gains = singular_values(values)[:, 0]
        return Reading(reciprocal(gains.max()), reciprocal(gains.max()), float(frequencies[gains.argmax()]))

    return _task(requirement, margins.coprime(requirement), read)
