"""Gain, phase, delay, disk and coprime margins, on measured data."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from robustkit.analysis.frequency.gain import reciprocal
from robustkit.analysis.frequency.margins import MarginKind
from robustkit.checks.core.measures import described
from robustkit.checks.core.result import Judgement
from robustkit.checks.core.row import Row
from robustkit.checks.data.common import BandSweep, swept, widened
from robustkit.checks.data.crossovers import margin_on_data
from robustkit.checks.data.gains import greatest_gain
from robustkit.checks.data.structured import mu_on_data
from robustkit.model.exact import matrices as exact
from robustkit.model.formula.blocks import ComplexScalar
from robustkit.model.lft import algebra as lft
from robustkit.model.lft.descriptor import determined
from robustkit.model.lft.diagram import Channel
from robustkit.mu.structure import Structure
from robustkit.numerics.goal import Goal
from robustkit.uncertain.margins.breaking import Sites, sensitivity_at
from robustkit.uncertain.margins.disk import implied
from robustkit.uncertain.margins.measure import Reading, least


def _result(row: Row, name: str, reading: Reading) -> Judgement:
    return row.result(reading.lower, reading.upper, described(row, f"The {name}", reading), frequency=reading.frequency)


def _sensitivity(row: Row, channels: list[Channel], shift: exact.Number) -> BandSweep:
    """Of S + shift I."""
    S = sensitivity_at(row.subject, channels)
    return swept(row.subject, determined(lft.total(S, lft.constant(shift * exact.eye(len(channels))))))


def classical(row: Row, kind: MarginKind, sites: Sites) -> Judgement:
    """The least gain, phase or delay margin of the loop gains L = T / (1 - T), one channel at a time."""

    def one(channel: Channel) -> Reading:
        found = _sensitivity(row, [channel], -exact.ONE)  # of -T, which has the zeros of L
        with np.errstate(all="ignore"):
            loop = -found.sweep.values[..., 0, 0] / (1 + found.sweep.values[..., 0, 0])
        reading = margin_on_data(kind, found, loop)
        return replace(reading, detail=f" in {sites[channel]}" if sites[channel] else "")

    return _result(row, f"{kind} margin", least(map(one, sites)))


def disk(row: Row, goal: Goal, sites: Sites, skew: exact.Number, groups: Sequence[list[Channel]]) -> Judgement:
    """The least disk margin 1 / max mu(S + (skew - 1)/2 I), with a complex scalar for each channel [SPG20]."""

    def one(group: list[Channel]) -> Reading:
        found = _sensitivity(row, group, (skew - 1) / 2)
        if not np.isfinite(found.at_points).all():
            return Reading(0.0, 0.0)
        peak = mu_on_data(found, Structure((ComplexScalar(),) * len(group)), goal.tolerance, row.subject.timebase)
        detail, size = f" in {sites[group[0]]}" if len(groups) > 1 else "", reciprocal(peak.upper)
        remark = peak.cause if peak.upper == math.inf else implied(size, float(skew))
        return Reading(size, reciprocal(peak.lower), peak.frequency, detail, remark)

    return _result(row, "disk margin", least(map(one, groups)))


def coprime(row: Row, _: Goal) -> Judgement:
    """The reciprocal of the peak gain of the target, which is the matrix of the four closed-loop maps."""
    found = swept(row.subject, row.target.weighted(row.subject).form)
    attained, frequency, bound, cause = greatest_gain(found)
    upper, remark = reciprocal(attained), cause if bound == math.inf else ""
    return _result(
        row, "coprime margin", Reading(widened(row, upper, reciprocal(bound)), upper, frequency, remark=remark)
    )
