"""Margins from measured points. A crossover lies between two of them, whose values make the bracket."""

import math
from collections.abc import Callable

import numpy as np

from robustkit.analysis.gain import reciprocal
from robustkit.analysis.margins import Kind
from robustkit.analysis.pointwise import singular_values
from robustkit.checks import margins, wording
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
    lower, k = float(ends[0].min(initial=math.inf)), int(ends[1].argmin()) if crossing.any() else None
    upper, frequency = (
        (math.inf, None) if k is None else (float(ends[1, k]), math.sqrt(frequencies[k] * frequencies[k + 1]))
    )
    detail, remark = f" in {words}" * bool(words), "No crossover lies among the measured frequencies." * (k is None)
    if (jump := _unresolved(loop)) is not None:
        remark = f"The points do not resolve a resonance near {wording.figure(frequencies[jump])} rad/s."
        return Reading(float(kind == "gain"), upper, frequency, detail, remark)
    if kind != "gain":
        return Reading(0.0 if k is None else lower, upper, frequency, detail, remark)
    # The phase may yet reach 180 degrees above the last point, where the gain is taken to be no higher, or at 0.
    lower = min(lower, reciprocal(size[-1]))
    if loop[0].real < 0 and len(loop) > 1:
        flat = abs(size[1] / size[0] - 1) * frequencies[0] < 0.35 * (frequencies[1] - frequencies[0])
        doubt = math.cos(angle[0]) if flat else 1.0
        lower = min(lower, max(1.0, values[0] * doubt))
        if flat and doubt > 0.98 and values[0] / doubt < upper:
            upper, frequency, remark = float(values[0] / doubt), 0.0, ""
    return Reading(float(lower), upper, frequency, detail, remark)


def _unresolved(loop: Array) -> int | None:
    """A step across which the phase jumps and the gain peaks, at a size that could matter."""
    size = np.r_[0, np.abs(loop), 0]
    jumps = np.abs(np.angle(loop[1:] * loop[:-1].conj())) > np.pi / 2
    peaks = (size[1:-2] > size[:-3]) & (size[2:-1] > size[3:]) & (np.maximum(size[1:-2], size[2:-1]) > 0.05)
    return next(iter(np.flatnonzero(jumps & peaks).tolist()), None)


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
