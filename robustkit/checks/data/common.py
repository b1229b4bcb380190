"""What all checks on data share: the points, and what can be said of stability."""

import math
from collections.abc import Callable
from dataclasses import replace

from robustkit.analysis import pointwise
from robustkit.checks.requirement import Row, Task
from robustkit.checks.result import Result
from robustkit.checks.subject import Subject
from robustkit.errors import ModelError
from robustkit.model.descriptor import Split
from robustkit.model.measured import Measurement
from robustkit.model.statespace import ALL_FREQUENCIES, Array, Band
from robustkit.mu.problem import Goal


def at_points(subject: Subject, form: Split, band: Band = ALL_FREQUENCIES) -> tuple[Array, Array]:
    """The measured frequencies that lie in a band on the axis, and the response there."""
    timebase, slots = subject.timebase, [*form.proper.slots, *subject.spec.layout.diagram.measurements]
    everywhere = pointwise.measured_frequencies(slots, timebase)
    low, high = map(timebase.unwarped, band)
    frequencies = everywhere[(everywhere >= low * (1 - 1e-9)) & (everywhere <= high * (1 + 1e-9))]
    if not len(frequencies):
        measured = f"{everywhere[0]:.6g} to {everywhere[-1]:.6g} rad/s"
        raise ModelError(f"no measured frequency lies from {low:.6g} to {high:.6g} rad/s. Use some of {measured}.")
    values = pointwise.response(form, frequencies, timebase)
    unusable = (frequencies == 0) & ~(abs(values) < math.inf).all(axis=(1, 2)) & (len(frequencies) > 1)  # an integrator
    return frequencies[~unusable], values[~unusable]


def extent(frequencies: Array, band: Band, subject: Subject) -> str:
    """A sentence on which points were judged, and on any part of the band that has none."""
    low, high = map(subject.timebase.unwarped, band)
    if len(frequencies) == 1:
        return "It is judged at that one measured frequency."
    judged = (
        f"It is judged at {len(frequencies)} measured frequencies, from {frequencies[0]:.4g} to {frequencies[-1]:.4g}"
    )
    short = 0 < low < frequencies[0] / 1.2 or frequencies[-1] * 1.2 < high < subject.timebase.highest
    return f"{judged} rad/s{', which is only a part of the band' * bool(short)}."


def on_data(row: Row, run: Callable[[Goal], Result], when_unstable: float | None = math.inf) -> Task:
    """`when_unstable` is the value if the points show the loop to be unstable; None if that does not matter."""

    def guarded(goal: Goal) -> Result:
        subject = row.subject
        if when_unstable is not None and subject.stability.unstable:
            return row.result(when_unstable, when_unstable, subject.instability(), "data", "fail")
        if when_unstable is not None and not subject.measured and (early := row.unless_stable(when_unstable)):
            return early
        return replace(run(row.goal(goal)), evidence="data")

    return Task(row, guarded)


def require_phase(row: Row, measurements: frozenset[Measurement]) -> None:
    for measurement in (each for each in measurements if not each.has_phase):
        raise row.requirement.node.error(
            f"'{measurement.name}' has no phase, so only its own gain can be checked. Export the phase as well."
        )
