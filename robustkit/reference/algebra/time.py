"""A model in time: its step response, and its growth when gains are switched to and fro."""

import math
from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.linalg import eig

from robustkit.reference.algebra.poles import away_from_zero, is_cancelled, laurent
from robustkit.reference.algebra.realisation import realised
from robustkit.reference.algebra.response import response
from robustkit.reference.algebra.tree import Array, Delay, Model, Variable
from robustkit.reference.errors import NoOpinion

_LIFETIME = 12  # time constants, after which a mode is gone
_IN_SERIES = 1.5  # more of them for each further mode in series
_DAMPING = 16  # the transform is taken along Re s = this / period, so the next period adds exp(-16) of the response
_BLUR = 7  # the smoothing kernel's width times the highest frequency, where its transform is exp(-24)
_SHORTER, _MOST_HORIZONS = 8, 8  # each horizon is this much shorter than the last
_RESOLVED = 0.7  # the largest frequency of a living mode, times the kernel's width
_FEWER = 8  # times fewer values are taken where no mode needs more
_MOST_SAMPLES = 4  # times the number of frequencies, in a sampled response
_FAR = 1e9  # times the fastest pole: a point that stands for infinity
_NEIGHBOURS = np.arange(-3, 4)  # whose errors count too, since an estimate of one may pass through zero
_MATTERS, _LONG_DELAY = 0.02, 30  # a share of the greatest gain, and radians
_NOISE = 1e-6  # of the largest value
_CIRCLE = 1 / 8  # of the distance to the nearest pole
_NEXT_TO_NOTHING, _UNSEEN = 1e-40, 1e-3  # a mode that the circle does not show changes the value there by more
_SERIES_ERROR = 1e-10  # of the largest term
_STEPS_A_RADIAN = 6  # of the fastest mode that switching is tuned to
_PERIODS, _LONGEST_PERIOD = 50, 1e6  # steps
_GROWTH = 1.01  # in one period of switching
_STEADY = 1 + 1e-7  # a spectral radius that is 1 but for rounding
_VISIBLE = 1e-5


class StepResponse(NamedTuple):
    """At `times`, each entry lies from `low` to `high`. If it is `complete`, nothing more happens between or after."""

    times: Array
    low: Array
    high: Array
    complete: bool
    sampled: bool = False  # whether it keeps each value until the next time


def series_at_zero(model: Model, candidates: Array) -> tuple[Array, Array]:
    """The first three Taylor coefficients of each entry, and their errors."""
    lengths = [1 / node.seconds for node in model.walk() if isinstance(node, Delay)]
    radius = _CIRCLE * min([*np.abs(away_from_zero(candidates, model)), *lengths], default=1.0)
    terms, powers = laurent(model, np.zeros(1), np.array([radius]))[0], radius ** np.arange(3.0)[:, None]
    error = _SERIES_ERROR * np.abs(terms).max(axis=0) + 10 * np.abs(terms[-3:]).max(axis=0)
    next_to_zero = response(model, np.array([_NEXT_TO_NOTHING * radius + 0j]))[0].ravel()
    if (np.abs(next_to_zero - terms[0]) > _UNSEEN * (np.abs(terms).max() + np.abs(next_to_zero))).any():
        raise NoOpinion("it has a mode that is too slow for floating point")
    return terms[:3].real / powers, error / powers


def step_response(model: Model, candidates: Array, step: float, most: int) -> StepResponse:
    """By the inverse Fourier transform of up to `most` values of model(s)/s along a line right of the axis.

    So a delay is exact, and a mode that cancels plays no part. Slow and fast modes get a horizon each.
    """
    poles = away_from_zero(candidates, model)
    poles = poles[poles.real < 0]
    if step:
        return _at_the_samples(model, poles, step, most)
    delays = sum(node.seconds for node in model.walk() if isinstance(node, Delay))
    horizon = _lifetime(-poles.real) + 4 * delays or 1.0
    far = _FAR * np.abs(poles).max(initial=1 / horizon)
    jump = response(model, np.array([far + 0j]))[0].real.ravel()
    echo = _speed_of_echoes(model, poles, delays)
    pieces, complete = list[tuple[Array, Array, Array]](), True
    while True:
        last = horizon * np.abs(poles).max(initial=0) < 2 * _LIFETIME or len(pieces) == _MOST_HORIZONS - 1
        living = poles if last else poles[-poles.real * horizon / _SHORTER < _LIFETIME / 2]
        needed = _BLUR * horizon * np.abs(living.imag).max(initial=echo) / (math.pi * _RESOLVED)
        count = int(np.clip(2 ** math.ceil(math.log2(needed + 1)), most // _FEWER, most))
        width, complete = _BLUR * horizon / (math.pi * count), complete and needed <= count
        start = width / _BLUR if last else horizon / _SHORTER
        times, smooth, sharper = _smoothed(model, jump, horizon, width, count)
        error = 2 * np.abs(sharper - smooth) + np.abs(np.gradient(np.gradient(sharper, axis=0), axis=0))
        error = error[np.clip(np.arange(len(times))[:, None] + _NEIGHBOURS, 0, len(times) - 1)].max(axis=1)
        own = (times >= start) & (times < horizon)
        pieces.insert(0, (times[own], sharper[own], error[own]))
        if last:
            break
        horizon /= _SHORTER
    times, values, errors = (np.concatenate(each) for each in zip(*pieces, strict=True))
    if delays:  # a jump may come back at any time, and for as short as it likes
        complete &= not (np.abs(response(model, np.array([1j * far]))).max() > _NOISE * np.abs(values).max())
    complete &= horizon * np.abs(poles).max(initial=0) < 2 * _LIFETIME
    times, values, errors = np.r_[0, times], np.vstack([jump, values]), np.vstack([0 * jump, errors])
    errors += _NOISE * np.abs(values).max(axis=0)
    return StepResponse(times, values - errors, values + errors, bool(complete))


def _speed_of_echoes(model: Model, poles: Array, delays: float) -> float:
    """A delay starts each mode again. If it is long beside a mode that matters, that one lives at all times."""
    if not delays or not len(poles):
        return 0.0
    speeds = np.abs(poles)
    gains = np.nan_to_num(np.abs(response(model, 1j * speeds))).max(axis=(1, 2))
    return float(speeds[(gains > _MATTERS * gains.max()) & (speeds * delays > _LONG_DELAY)].max(initial=0))


def _lifetime(rates: Array) -> float:
    """Modes of about the same rate may be in series, and then each adds to it."""
    slowest = rates.min(initial=math.inf)
    return float((_LIFETIME + _IN_SERIES * min((rates < 2 * slowest).sum(), _LIFETIME)) / slowest)


def _smoothed(model: Model, jump: Array, horizon: float, width: float, count: int) -> tuple[Array, Array, Array]:
    """The response, but for its first jump, averaged by a Gaussian of this width and by a kernel of fourth order."""
    period = 2 * horizon
    s = (_DAMPING + 2j * math.pi * np.arange(count)) / period
    times, x = np.arange(2 * count) * period / (2 * count), ((s * width) ** 2 / 2)[:, None]
    spectrum = (response(model, s).reshape(count, -1) - jump) / s[:, None] * np.exp(x)
    scale = np.exp(_DAMPING * times / period)[:, None] * 2 * count / period
    smooth, sharper = (jump + np.fft.irfft(each, 2 * count, axis=0) * scale for each in (spectrum, spectrum * (1 - x)))
    return times, smooth, sharper


def _at_the_samples(model: Model, poles: Array, step: float, count: int) -> StepResponse:
    """The z-transform on a circle outside the unit circle. Each pole at z = 0 adds a sample."""
    radii = np.abs((1 + poles * step / 2) / (1 - poles * step / 2))
    needed = _lifetime(-np.log(radii.clip(math.exp(-_LIFETIME), 1 - _NOISE))) + len(poles) + 2
    half = 2 ** math.ceil(math.log2(min(needed, _MOST_SAMPLES * count)))
    z = np.exp((_DAMPING + 2j * math.pi * np.arange(half + 1)) / (2 * half))
    spectrum = response(model, 2 / step * (z - 1) / (z + 1)).reshape(half + 1, -1) / (1 - 1 / z)[:, None]
    samples = np.arange(half)
    values = np.fft.irfft(spectrum, axis=0)[:half] * np.exp(_DAMPING * samples / (2 * half))[:, None]
    errors = _NOISE * np.abs(values).max(axis=0)
    return StepResponse(samples * step, values - errors, values + errors, needed <= half, sampled=True)


def unstable_switching(cycle: Sequence[Model], candidates: Array, step: float) -> float | None:
    """A period at which the response grows if the models take equal turns, or None. They differ only in their gains.

    Each factor is stepped in the order written, by the trapezoidal rule or at the samples, so a gain acts where it
    stands. The periods tried are those of the slow modes, their halves, and a spread from one step each upwards.
    """
    poles = away_from_zero(candidates)
    speeds = np.abs(poles[poles.imag >= 0][np.argsort(-poles[poles.imag >= 0].real)][: 3 * len(cycle)])
    if not len(speeds):
        return None
    h = step or 1 / (_STEPS_A_RADIAN * speeds.max())
    try:
        systems = [realised(each, Variable(2 / h, -2 / h, 1, 1)) for each in cycle]
    except np.linalg.LinAlgError as error:
        raise NoOpinion("its loop cannot be stepped in time") from error
    if len({each.A.shape for each in systems}) > 1 or np.abs(np.linalg.eigvals([e.A for e in systems])).max() > _STEADY:
        raise NoOpinion("a mode that cancels would grow in a simulation")
    own = 2 * math.pi / (speeds * h)
    periods = np.r_[own, own / 2, np.geomspace(len(cycle), max(2 * own.max(), 2 * len(cycle)), _PERIODS)]
    for steps in np.unique(np.clip(np.round(periods), len(cycle), _LONGEST_PERIOD)):
        turns = np.diff(np.round(np.linspace(0, steps, len(cycle) + 1))).astype(int).tolist()
        whole = reduce(
            np.matmul, [np.linalg.matrix_power(each.A, n) for each, n in zip(systems, turns, strict=True)][::-1]
        )
        if np.abs(np.linalg.eigvals(whole)).max() > _GROWTH and _is_visible(whole, systems[-1].B, systems[0].C):
            return float(steps * h)
    return None


def _is_visible(A: Array, B: Array, C: Array) -> bool:
    """Whether an input reaches the fastest-growing mode, and an output shows it."""
    values, left, right = eig(A, left=True)
    k = int(np.abs(values).argmax())
    return all(
        np.linalg.norm(a @ b) > _VISIBLE * np.linalg.norm(a) * np.linalg.norm(b)
        and not is_cancelled(a, b, _VISIBLE).all()
        for a, b in ((left[:, k].conj(), B), (C, right[:, k]))
    )
