"""Gains, the bandwidth and interaction, at the measured frequencies."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from robustkit.analysis.pointwise import singular_values
from robustkit.checks import wording
from robustkit.checks.conditioning import frequencies_of, read_interaction
from robustkit.checks.data.common import at_points, extent, on_data
from robustkit.checks.limits import Limits
from robustkit.checks.nominal import gang_rows, worse_side
from robustkit.checks.requirement import Requirement, Row, Task
from robustkit.checks.result import Result
from robustkit.checks.targets import Target, read_target
from robustkit.mu.problem import Goal

_ROUNDING = 1e-12


def nominal_stability(requirement: Requirement) -> list[Task]:
    row = requirement.row(default_max=0, dimension="number")

    def run(_: Goal) -> Result:
        found = row.subject.stability
        message = "The measured Nyquist curve shows a stable loop." if found.stable else row.subject.instability()
        return row.result(found.least, found.most, message)

    return [on_data(row, run, None)]


def _extreme(row: Row, target: Target, least: bool, _: Goal) -> Result:
    frequencies, values = at_points(row.subject, target.weighted(row.subject).form, target.band)
    gains = singular_values(values)[:, -1 if least else 0]
    k = int(gains.argmin() if least else gains.argmax())
    lower, upper = gains[k] * (1 - _ROUNDING), gains[k] * (1 + _ROUNDING)
    quantity = f"The {'least' if least else 'peak'} gain of {target.name}"
    sentence = row.sentence(quantity, lower, upper, wording.at(frequencies[k]))
    message = f"{sentence} {extent(frequencies, target.band, row.subject)}"
    return row.result(lower, upper, message, frequency=float(frequencies[k]))


def _peak(row: Row, target: Target) -> Task:
    return on_data(row, partial(_extreme, row, target, False), math.inf if target.closed else None)


def nominal_performance(requirement: Requirement) -> list[Task]:
    return [_peak(requirement.row(default_max=1), read_target(requirement))]


def gang_of_four(requirement: Requirement) -> list[Task]:
    return [_peak(row, target) for row, target in gang_rows(requirement)]


def loop_gain(requirement: Requirement) -> list[Task]:
    row, target = requirement.row(), read_target(requirement, default="L", open_loop=True)
    limits = {True: Limits(min=row.limits.min), False: Limits(max=row.limits.max)}

    def run(goal: Goal) -> Result:
        sides = (
            _extreme(replace(row, limits=own), target, least, goal) for least, own in limits.items() if own != Limits()
        )
        return worse_side(row, list(sides))

    return [on_data(row, run, math.inf if target.closed else None)]


def bandwidth(requirement: Requirement) -> list[Task]:
    row, target = requirement.row(dimension="frequency"), read_target(requirement, default="T")

    def run(_: Goal) -> Result:
        frequencies, values = at_points(row.subject, target.weighted(row.subject).form)
        gains = singular_values(values)[:, 0]
        below = np.flatnonzero(gains < gains[0] / math.sqrt(2))
        lower, upper = frequencies[below[0] - 1 : below[0] + 1] if len(below) else (frequencies[-1], math.inf)
        start = f"The gain at {wording.figure(frequencies[0])} rad/s stands for that at zero."
        return row.result(lower, upper, f"{row.sentence(f'The bandwidth of {target.name}', lower, upper)} {start}")

    return [on_data(row, run, 0.0 if target.closed else None)]


def interaction(requirement: Requirement) -> list[Task]:
    """A single frequency gets the bracket of the measured points on either side of it."""
    row, target, name = read_interaction(requirement)
    band = frequencies_of(requirement, target.band)

    def run(_: Goal) -> Result:
        form, single = target.weighted(row.subject).form, band[0] == band[1]
        frequencies, G = at_points(row.subject, form) if single else at_points(row.subject, form, band)
        if single:
            wanted = row.subject.timebase.unwarped(band[0])
            ends = (
                frequencies[frequencies <= wanted * (1 + 1e-9)][-1:],
                frequencies[frequencies >= wanted * (1 - 1e-9)][:1],
            )
            if not all(map(len, ends)):
                return row.unknown(f"{wording.figure(wanted)} rad/s is outside the measured frequencies.")
            near = np.isin(frequencies, ends)
            frequencies, G = frequencies[near], G[near]
        gains = singular_values(G)
        values = gains[:, 0] / gains[:, -1]
        if requirement.check == "rga_number":
            regular = values < 1e15
            relative = G[regular] * np.linalg.inv(G[regular]).swapaxes(1, 2)
            values[~regular], values[regular] = math.inf, np.abs(relative - np.eye(G.shape[1])).sum(axis=(1, 2))
        lower, upper, frequency = values.min() if single else values.max(), values.max(), frequencies[values.argmax()]
        message = row.sentence(f"The {name} of {target.name}", lower, upper, wording.at(frequency))
        return row.result(lower, upper, message, frequency=float(frequency))

    return [on_data(row, run, math.inf if target.closed else None)]
