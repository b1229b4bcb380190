"""Gain, phase and delay margins of each channel, with the others closed."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

from robustkit.analysis.frequency.margins import MarginKind, margin
from robustkit.analysis.frequency.sampled_delay import whole_samples
from robustkit.model.exact import matrices as exact
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.kinds import Parameter
from robustkit.model.formula.unknowns import ADDED, Group
from robustkit.model.lft.diagram import Channel
from robustkit.numerics.goal import Goal
from robustkit.numerics.limits import Limits
from robustkit.numerics.tolerances import MANY_ROUNDINGS, SAME_TYPED
from robustkit.uncertain.channel_gain import margin_at
from robustkit.uncertain.explorer import loop_span
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.margins.breaking import Sites, loop_gain_at, with_diagram, with_factors
from robustkit.uncertain.margins.held_delay import HeldPort, ports_of, shifts
from robustkit.uncertain.margins.measure import Measure, Reading, least
from robustkit.uncertain.set_queries import Question
from robustkit.wording import figures as wording

_ONE = f.scalar(1)
_RECIPROCAL_ROUNDING = 1e-15  # keeps the float 1 / level below the true reciprocal
# Levels as good as infinite. tan(phase / 2) must be finite, and the delay is in the loop's longest time constants.
_CEILINGS = {"gain": 1e3, "phase": 179.0, "delay": 1e6}


def _between(name: str, nominal: float, low: float, high: float) -> Parameter:
    return Parameter(
        name,
        position=(Group.PARAMETERS, ADDED),
        nominal=exact.number(nominal),
        low=exact.number(low),
        high=exact.number(high),
    )


def classical(kind: MarginKind, sites: Sites) -> Measure:
    """The least gain, phase or delay margin over the channels, each broken in turn with the others closed.

    A set reaches a level if it is robustly stable with one more uncertain factor in the channel: a gain from 1 / level
    to level, the phase shift (1 - j t) / (1 + j t) for |t| ≤ tan(level / 2), or a delay from 0 to level.
    """

    def read(subject: LoopUnderTest, _: Limits, goal: Goal) -> Reading:
        if kind == "delay" and subject.timebase.discrete:
            return least(
                _sampled_delay(subject, each, ports_of(subject, each), words, goal) for each, words in sites.items()
            )
        return least(_classical_reading(kind, subject, channel, words) for channel, words in sites.items())

    def questions(subject: LoopUnderTest, level: float) -> Iterator[Question]:
        for channel in sites:
            if kind == "gain":
                gain = _between("gain", 1, (1 - _RECIPROCAL_ROUNDING) / level, level)
                yield Question(with_factors(subject, {channel: f.leaf(gain)}), probe=gain)
            elif kind == "phase":  # (1 - j t) / (1 + j t) turns by twice the arctangent of t
                reach = math.tan(math.radians(level) / 2) * (1 + MANY_ROUNDINGS)
                turn = _between("phase", 0, -reach, reach)
                factor = f.subtract(f.divide(f.scalar(2), f.add(_ONE, f.leaf(turn))), _ONE)
                yield Question(with_factors(subject, {channel: factor}), imaginary=turn, probe=turn)
            elif subject.timebase.discrete:
                ports, held = ports_of(subject, channel), subject.uncertain.held_plant
                for port in ports:
                    yield from (
                        Question(with_diagram(subject, each)) for each in port.covering(subject.uncertain, level)
                    )
                # A delay cannot be moved from its signal to a port past a factor that varies in time.
                varies = any(each.model.varies for each in subject.uncertain.diagram.equations)
                if not (ports and held) or held.has_blocks or varies:
                    yield from (
                        Question(with_factors(subject, {channel: each})) for each in shifts(level, subject.timebase)
                    )
            else:
                added = _between("delay", 0, 0, level)
                yield Question(with_factors(subject, {channel: rewriting.delay(f.leaf(added))}), probe=added)

    floor, reach = 1.0 if kind == "gain" else 0.0, 180.0 if kind == "phase" else math.inf
    measure = Measure(f"{kind} margin", read, questions, floor, _CEILINGS[kind], reach=reach)
    return replace(measure, unit=lambda subject: 1 / loop_span(subject)[0]) if kind == "delay" else measure


def _sampled_delay(
    subject: LoopUnderTest, channel: Channel, ports: Sequence[HeldPort], words: str, goal: Goal
) -> Reading:
    """The delay margin of a sampled loop.

    At a port of the held plant any delay has a meaning, and the margin is that of the true loop. Elsewhere only whole
    samples have: they give the upper end. The lower end then also holds if a fraction is read as a phase shift.
    """
    timebase, plant, detail = subject.timebase, subject.uncertain.held_plant, f" in {words}" if words else ""
    found = [each for port in ports if (each := port.margin(subject, goal))]
    held = None
    if ports and len(found) == len(ports):
        worst, lower = min(found, key=lambda each: each.upper), min(each.lower for each in found)
        remark = "No delay destabilises the loop." if lower == math.inf else ""
        held = Reading(lower, worst.upper, worst.frequency, detail, remark)
        # A block may lead round the hold, and whole samples at the signal delay that too.
        if plant and not plant.has_blocks:
            return held
    top, bottom = loop_gain_at(subject, channel)
    shifted = margin("delay", top, bottom, timebase)
    whole = whole_samples(top.undelayed, bottom.undelayed, timebase) if shifted.lower < math.inf else math.inf
    frequency = None if shifted.frequency is None else timebase.unwarped(shifted.frequency)
    if held:
        return held if held.upper <= whole else Reading(min(held.lower, whole), whole, frequency, detail)
    if ports:
        return Reading(0.0, whole, frequency, detail, "The delay cannot be followed through the hold of this plant.")
    lower = min(shifted.lower, whole)
    if plant and lower < math.inf:
        lower = min(lower, math.floor(shifted.upper / timebase.step) * timebase.step)
    remark = "The loop's gain never crosses 1." if lower == math.inf else ""
    if lower < whole * (1 - SAME_TYPED):
        remark = "Only whole samples of delay are defined here: no plant in s is in series with this signal."
        if plant and plant.bypasses:
            remark += " A term that uncertainty adds to the plant leads round its hold."
    return Reading(lower, whole, frequency, detail, remark)


def _classical_reading(kind: MarginKind, subject: LoopUnderTest, channel: Channel, words: str) -> Reading:
    found = margin_at(kind, subject, channel)
    if found.frequency is None:
        crossover = "phase never reaches 180 degrees" if kind == "gain" else "gain never crosses 1"
        return Reading(found.lower, found.upper, remark=f"The loop's {crossover}." if found.lower == math.inf else "")
    detail = f" in {words}" if words else ""
    if kind == "gain":
        direction = "upwards" if found.loop_gain < 1 else "downwards"
        detail = f" ({wording.figure(20 * math.log10(found.upper), 3)} dB) {direction}{detail}"
    return Reading(found.lower, found.upper, subject.timebase.unwarped(found.frequency), detail)
