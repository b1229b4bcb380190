"""Margins and crossovers, from the sensitivity S = 1/(1 + L) of each channel with the others closed.

L is real where S is, and |L| is 1 where Re S is 1/2. Unlike L, S has no pole on the axis.
"""

import math
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np

from robustkit.challenge.estimates.question import (
    OPEN,
    Estimate,
    Interval,
    Question,
    between,
    crossings,
    greatest,
    is_measured,
    is_smooth,
)
from robustkit.challenge.findings import NotANumber
from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.response import singular_values
from robustkit.reference.algebra.tree import Array, Model
from robustkit.reference.errors import NoOpinion
from robustkit.reference.spec import word

_LARGEST_FACTOR = 1e8  # beyond it, 1 - S or S is rounding
_NO_SIGN = 1e-10  # a part of S that is this small beside S and 1 - S may be rounding
_SHORT_STEP = 0.2  # of |L|. Over a longer step the values at its ends say little of the crossover between them
_ON_DATA = 0.05  # the share by which a margin between two measured points may lie outside theirs
_MISSED = 1e-3
_PHASES = 12  # random diagonal perturbations, for a disk in several channels
_JUST_UNDER = 1 - 1e-4
_FAR_POINTS = np.geomspace(1, 3, 12)  # at which a delay in the loop has unrelated phases
_MOST_SAMPLES = 40  # of added delay that are tried


class _Channel:
    def __init__(self, question: Question, index: int) -> None:
        self._question, self.model = question, question.subject.loop.path([index], [index])
        self.frequencies = question.sweep(self.model, *_ends(question))
        self.frequencies = self.frequencies[self.frequencies > 0]

    def S(self, frequencies: Array) -> Array:
        return self._question.subject.at(self.model, frequencies.ravel())[:, 0, 0].reshape(frequencies.shape)

    def where(self, part: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The frequencies beside each zero of that part of S, and L there."""

        def curve(frequencies: Array) -> Array:
            S = self.S(frequencies)
            return np.where(np.abs(part(S)) > _NO_SIGN * np.minimum(np.abs(S), np.abs(1 - S)), part(S), np.nan)

        found = crossings(curve, self.frequencies, self._question.zooms(self.model, 1))
        if not len(found):
            _require_a_response(self._question, self.model, self.frequencies)
        marks = self._question.marks(*_ends(self._question))
        marks = (
            marks[(marks > 0) & (marks < math.inf)]
            if self._question.is_named and not is_measured(self.model)
            else marks[:0]
        )
        touching = marks[np.isnan(curve(marks))] if len(marks) else marks  # where the row says that it does
        apart = [each for each in touching if not ((found[:, 0] <= each) & (each <= found[:, 1])).any()]
        found = np.sort(np.vstack([found, np.outer(apart, [1, 1])]), axis=0)
        return found, 1 / self.S(found) - 1 if len(found) else found + 0j


def _require_a_response(question: Question, model: Model, frequencies: Array) -> None:
    """A response that is NaN throughout shows no crossover and no peak, and that says nothing."""
    if np.isnan(question.subject.at(model, frequencies)).all():
        raise NotANumber("its loop has no value at any frequency")


def _ends(question: Question) -> list[float]:
    row = question.row
    return [row["lower"], row["upper"]] if question.stated.check == "crossover_frequency" else []


def _channels(question: Question) -> Iterator[_Channel]:
    return (_Channel(question, index) for index in question.stated.sites(question.subject.loop))


def _least(question: Question, values: list[Array], gains: list[Array], ceiling: float) -> Estimate:
    """`values` and `gains` have the margin and L on each side of each crossover. With none, it exceeds `ceiling`."""
    sides, L, closed = np.concatenate(values), np.concatenate(gains), question.subject.loop.closed
    sure = (np.abs(L[:, 0] - L[:, 1]) < _SHORT_STEP * np.abs(L[:, 0])) & np.isfinite(sides).all(axis=1)
    spread = np.ptp(sides, axis=1) + (_ON_DATA * sides[:, 0] if is_measured(closed) else 0)
    whole = sure.all() and question.sees_all(closed)
    low, high = (
        (sides.min(axis=1) - spread).min(initial=ceiling),
        (sides.max(axis=1) + spread)[sure].min(initial=math.inf),
    )
    return between(max(low, 0) if whole else 0, high)


def gain_margin(question: Question) -> Estimate:
    """The factor -1/L destabilises wherever L is real and negative, at zero and at infinity too."""
    gains = []
    for channel in _channels(question):
        L = channel.where(np.imag)[1]
        if not is_measured(channel.model):
            limits = 1 / channel.S(channel.frequencies[[[0, 1], [-2, -1]]]) - 1
            L = np.vstack([L, limits[(np.abs(limits.imag) < _MISSED * np.abs(limits)).all(axis=1)]])
        gains.append(L[((L.real < 0) & (np.abs(np.log(np.abs(L))) < math.log(_LARGEST_FACTOR))).all(axis=1)])
    return _least(question, [np.maximum(np.abs(L), 1 / np.abs(L)) for L in gains], gains, _LARGEST_FACTOR / 10)


def _unit_gain(S: Array) -> Array:
    return np.array(S.real - 0.5)


def _touches_one(channel: _Channel) -> bool:
    """Whether |L| comes to 1 without crossing it, as it may at zero frequency."""
    near = np.abs(_unit_gain(channel.S(channel.frequencies))) < _MISSED
    return bool(near[0] or near[-1])


def phase_margin(question: Question) -> Estimate:
    channels = list(_channels(question))
    gains = [channel.where(_unit_gain)[1] for channel in channels]
    found = _least(question, [np.degrees(np.abs(np.angle(-L))) for L in gains], gains, 180.0)
    return between(0, found.least.high) if any(map(_touches_one, channels)) else found


def delay_margin(question: Question) -> Estimate:
    """Where |L| exceeds 1 at ω, a crossover lies higher or the loop is neutral. So the margin is below 2π/ω."""
    if question.subject.step:
        return _sampled_delay_margin(question)
    values, gains, ceiling, most = list[Array](), list[Array](), math.inf, math.inf
    for channel in _channels(question):
        frequencies, L = channel.where(_unit_gain)
        values, gains = [*values, np.angle(-L) % (2 * math.pi) / frequencies], [*gains, L]
        if not is_measured(channel.model):
            far = channel.frequencies[-2] * _FAR_POINTS
            excess = _unit_gain(channel.S(far))
            most = min(most, 2 * math.pi / far[excess < -_MISSED].max(initial=0))
            ceiling = 0.0 if (excess < _MISSED).any() else ceiling
    low, high = _least(question, values, gains, ceiling).least
    return between(low, min(high, most))


def _sampled_delay_margin(question: Question) -> Estimate:
    """The loop must be stable with a delay just under the row's lower end, and for its own member not at the upper."""
    subject, step, lower, upper = question.subject, question.subject.step, question.row["lower"], question.row["upper"]
    if subject.measured:
        raise NoOpinion("measured points alone do not give a sampled delay margin")
    longest, sites = min(lower * _JUST_UNDER, _MOST_SAMPLES * step), question.stated.sites(subject.loop)
    for index, seconds in product(sites, (longest / 2, longest) if question.sharp else (longest,)):
        if seconds and len(subject.with_delay(index, seconds).unstable):
            return between(0, seconds)
    if question.is_named and 0 < upper < _MOST_SAMPLES * step:
        delayed = [subject.with_delay(index, upper / share) for index in sites for share in (_JUST_UNDER, 1)]
        exact = math.isclose(upper / step, round(upper / step)) or all(each.values.delay for each in delayed)
        if exact and not any(each.may_be_unstable for each in delayed):
            return between(upper / _JUST_UNDER, math.inf)
    return OPEN


def crossover_frequency(question: Question) -> Estimate:
    """A gain that stays below 1 counts as a crossover at 0, and one that stays above as one at infinity."""
    ends = []
    for channel in _channels(question):
        found, below = (
            question.unwarped(channel.where(_unit_gain)[0]),
            _unit_gain(channel.S(channel.frequencies[:1])) > 0,
        )
        if _touches_one(channel):
            raise NoOpinion("its loop gain tends to 1")
        ends.append(found[[0, -1]] if len(found) else np.array([[0, 0] if below else [math.inf] * 2] * 2))
    lowest, highest = np.min([each[0] for each in ends], axis=0), np.max([each[1] for each in ends], axis=0)
    if is_smooth(question.subject.loop.closed) or question.is_named:
        return Estimate(Interval(*lowest), Interval(*highest))
    return Estimate(Interval(0, lowest[1] or math.inf), Interval(highest[0] if highest[0] < math.inf else 0, math.inf))


def disk_groups(question: Question) -> list[list[int]]:
    sites = question.stated.sites(question.subject.loop)
    return [[index] for index in sites] if word(question.stated.keys, "loops") == "each" else [sites]


def disk_margin(question: Question) -> Estimate:
    """1/mu of M = S + (skew - 1)/2 [SPG20]. mu lies between the spectral radius of M times any phases and ‖M‖."""
    found = [_disk(question, group) for group in disk_groups(question)]
    return between(min(each.low for each in found), min(each.high for each in found))


def _disk(question: Question, group: list[int]) -> Interval:
    subject = question.subject
    M: Model = t.add(subject.loop.path(group, group), t.gain((question.number("skew", 0.0) - 1) / 2))
    frequencies, zooms = question.sweep(M), question.zooms(M)
    phases = np.exp(
        2j * math.pi * np.random.default_rng(0).random((_PHASES if question.sharp else 2, 1, 1, len(group)))
    )

    def radius(points: Array) -> Array:
        values = np.nan_to_num(subject.at(M, points), nan=0, posinf=0, neginf=0)
        eigenvalues = values[None, :, 0] if len(group) == 1 else np.linalg.eigvals(values * phases)
        return np.array(np.abs(eigenvalues).max(axis=(0, 2)))

    least = greatest(radius, frequencies, zooms if len(group) == 1 else 0)
    if not least:
        _require_a_response(question, M, frequencies)
    if not question.sees_all(M):
        return Interval(0, 1 / least if least else math.inf)
    most = greatest(lambda points: singular_values(subject.at(M, points))[:, 0], frequencies, zooms)
    return Interval(1 / (most * (1 + _MISSED)) if most else 0, 1 / least if least else math.inf)
