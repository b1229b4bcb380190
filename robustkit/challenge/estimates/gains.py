"""Gains, norms, bandwidth and interaction, from a map's values on a sweep."""

import math

import numpy as np

from robustkit.challenge.estimates.question import (
    OPEN,
    Curve,
    Estimate,
    Interval,
    Question,
    between,
    crossings,
    greatest,
    is_measured,
    is_smooth,
)
from robustkit.challenge.findings import NotANumber, require_numbers
from robustkit.reference.algebra.poles import away_from_zero, modes, own_frequencies
from robustkit.reference.algebra.response import inverses, singular_values
from robustkit.reference.algebra.tree import Array
from robustkit.reference.errors import NoOpinion
from robustkit.reference.requirements import warped

_MISSED = 1e-3  # the share by which zooming may fall short of a peak
_ON_DATA = 0.02  # the share by which an estimate between measured points may differ from the row's
_NOISE = 1e-9  # of the largest gain, or of 1 for a number with no unit: smaller values are rounding
_FLAT = 1e-4  # the change of gain over the last decades of a sweep, within which it has reached its limit
_H2_POINTS_A_DECADE, _H2_POINTS_A_MODE = 16, 33
_H2_ERROR = 1e-3  # of the integral, beyond what halving the points shows


def _gains(question: Question, which: int = 0) -> Curve:
    return lambda frequencies: singular_values(question.subject.at(question.target, frequencies))[:, which]


def _supremum(question: Question, curve: Curve, floor: float = 0.0) -> Interval:
    """The upper end is open unless the sweep can be taken for whole, and the curve has settled at its open ends."""
    target, band = question.target, question.band
    if question.subject.large and not question.sharp and question.row.get("frequency") and not is_measured(target):
        point = np.clip([warped(float(question.row["frequency"]), question.subject.step)], *band)
        value = np.nan_to_num(curve(point)[0], nan=math.nan)  # a sweep would cost as much as the proof
        return Interval(float(np.maximum(value - floor, 0.0)), math.inf)
    frequencies = question.sweep(target)
    found = greatest(curve, frequencies, question.zooms(target))
    if math.isnan(found):
        raise NotANumber("its map has no value on the band")
    whole = question.sees_all(target)
    if whole and band[0] < band[1]:
        ends = curve(frequencies[np.clip([0, 1, 2, -2, -1], -len(frequencies), len(frequencies) - 1)])
        rises = (band[0] == 0 and ends[1] > ends[2] * (1 + _FLAT)) or (
            band[1] == math.inf and ends[4] > ends[3] * (1 + _FLAT)
        )
        whole = not rises or found > 10 * np.nanmax(ends)
    least = found * (1 - _ON_DATA) if is_measured(target) else found - floor
    return Interval(max(least, 0.0), found * (1 + _MISSED) + floor if whole else math.inf)


def peak_gain(question: Question) -> Estimate:
    return between(*_supremum(question, _gains(question)))


def coprime_margin(question: Question) -> Estimate:
    low, high = _supremum(question, _gains(question))
    return between(1 / high, 1 / low)


def loop_gain(question: Question) -> Estimate:
    """The least σ_min is the reciprocal of a peak."""
    least, most = OPEN
    if question.stated.max is not None:
        most = _supremum(question, _gains(question))
    if question.stated.min is not None:

        def inverse(frequencies: Array) -> Array:
            values = singular_values(question.subject.at(question.target, frequencies))
            return np.array(1 / (values[:, -1] + _NOISE * values[:, 0] * (values.shape[1] > 1)))

        low, high = _supremum(question, inverse)
        least = Interval(
            1 / high if question.target.shape == (1, 1) or question.row["lower"] else 0.0, 1 / low if low else math.inf
        )
    return Estimate(least, most)


def rga_number(question: Question) -> Estimate:
    def curve(frequencies: Array) -> Array:
        G = question.subject.at(question.target, frequencies)
        return np.array(np.abs(G * inverses(G).transpose(0, 2, 1) - np.eye(G.shape[1])).sum(axis=(1, 2)))

    return between(*_supremum(question, curve, _NOISE))


def condition_number(question: Question) -> Estimate:
    def curve(frequencies: Array) -> Array:
        values = singular_values(question.subject.at(question.target, frequencies))
        return np.array(values[:, 0] / values[:, -1])

    low, high = _supremum(question, curve)
    return between(min(low, 1 / _NOISE), high if high < 1 / _NOISE else math.inf)


def bandwidth(question: Question) -> Estimate:
    """On data, the gain at zero is within a tenth of that of a flat first decade, if nothing bends below it."""
    target, gains, row = question.target, _gains(question), question.row
    frequencies = question.sweep(target, row["lower"], row["upper"])
    frequencies = frequencies[frequencies > 0]
    on_data = is_measured(target)
    first, *others = gains(frequencies[frequencies <= 10 * frequencies[0]] if on_data else frequencies[:2])
    bends_lower = on_data and own_frequencies(target).min(initial=math.inf) < frequencies[0]
    if bends_lower or not np.allclose(others or 0, first, rtol=_ON_DATA if on_data else _FLAT, atol=0):
        raise NoOpinion("its gain at zero frequency is not seen")
    level = first / math.sqrt(2) * (1 - 5 * _ON_DATA if on_data else 1)
    found = question.unwarped(crossings(lambda points: gains(points) - level, frequencies, question.zooms(target, 1)))
    if not len(found):
        return between(float(question.unwarped(frequencies[-1])) / 10 if is_smooth(target) else 0, math.inf)
    named = question.is_named and not is_measured(target)
    return between(found[0, 0] * (1 - _FLAT) if is_smooth(target) or named else 0, found[0, 1] * (1 + _FLAT))


def h2_norm(question: Question) -> Estimate:
    """√(∫ ‖F(jω)‖² dω / π) by the trapezoidal rule in log ω. When sampled, the angle ω T takes the place of ω."""
    subject, target = question.subject, question.target
    coarse, poles = question.sweep(target), away_from_zero(modes(seen := subject.seen(target)), seen)
    low, high = coarse[coarse > 0][0], coarse[-1]
    points = [np.geomspace(low, high, math.ceil(_H2_POINTS_A_DECADE * math.log10(high / low)))]
    for pole in poles[(poles.imag > np.abs(poles.real)) & (poles.real < 0)]:
        reach = math.asinh(pole.imag / -pole.real / 2)
        points.append(
            pole.imag + pole.real * np.sinh(np.linspace(-reach, reach, _H2_POINTS_A_MODE * math.ceil(reach / 2)))
        )
    w = np.unique(np.concatenate(points))
    density = (np.abs(subject.at(target, w)) ** 2).sum(axis=(1, 2)) * w / math.pi
    density *= subject.step / (1 + (w * subject.step / 2) ** 2) if subject.step else 1
    fine, *halves = (
        np.trapezoid(density[each], np.log(w[each])) for each in (slice(None), slice(0, None, 2), slice(1, None, 2))
    )
    require_numbers(fine, "its H2 norm")
    error = max(abs(fine - each) for each in halves) + fine * (_H2_ERROR if is_smooth(target) else 30 * _H2_ERROR)
    ended = max(density[0], density[-1]) < _H2_ERROR * fine / 10
    return (
        between(math.sqrt(max(fine - error, 0)), math.sqrt(fine + error) if ended else math.inf)
        if math.isfinite(fine)
        else OPEN
    )
