"""Damping and decay. The candidates bound them from below, and the poles that are confirmed from above."""

import math

import numpy as np

from robustkit.challenge.estimates.question import Estimate, Question, between
from robustkit.reference.algebra.poles import away_from_zero, confirmed

_CLOSEST = 1e-6  # the least radius of a circle round a pole, over its distance from the axis
_CLUSTER = 1e-3  # the share by which rounding may scatter a repeated pole
_MOST_CONFIRMED = 6


def _of_poles(question: Question, is_damping: bool) -> Estimate:
    subject, step = question.subject, question.subject.step
    candidates = away_from_zero(subject.candidates)

    def measure(w: np.ndarray) -> np.ndarray:
        s = np.log((1 + w * step / 2) / (1 - w * step / 2)) / step if step else w
        return np.nan_to_num(-s.real / np.abs(s), nan=1.0) if is_damping else np.array(-s.real)

    worst = candidates[candidates.imag >= 0]
    worst = worst[np.argsort(measure(worst))][:_MOST_CONFIRMED]
    values, high = measure(worst), math.inf
    claimed = max(question.row["lower"], question.stated.min or 0)
    doubtful = worst[(values < claimed * (1 - _CLOSEST)) & (values > 0)]  # the others contradict nothing
    if len(doubtful):
        gaps = np.minimum(1 - measure(doubtful) / claimed, 1) / 8
        radii = np.maximum(gaps, _CLOSEST) * -doubtful.real
        if step:  # near z = 0 a small circle holds a wide range of values
            radii = np.minimum(radii, gaps * np.abs(doubtful + 2 / step))
        rims = measure(doubtful[:, None] + radii[:, None] * np.exp(2j * np.pi * np.arange(16) / 16)).max(axis=1)
        high = rims[confirmed(subject.seen(subject.loop.closed), doubtful, radii)].min(initial=math.inf)
    whole = not subject.delayed and len(candidates) == len(subject.candidates) > 0
    return between(max(values.min() * (1 - _CLUSTER), 0) if whole else 0, high)


def damping(question: Question) -> Estimate:
    return _of_poles(question, is_damping=True)


def decay_rate(question: Question) -> Estimate:
    return _of_poles(question, is_damping=False)
