"""Sampled loops: uncertain resonances on both sides of the Nyquist frequency, uncertain entries beside delays, stiff
plants of many states, and poles that cluster at z = 1.

The oracle holds each plant mode by mode in closed form. It searches the set on a grid, so it attains what it reports.
"""

import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import product

import numpy as np
from scipy.optimize import minimize_scalar

from benchmarks.soundness.families import Trial
from benchmarks.soundness.loops import Random

Modes = tuple[np.ndarray, np.ndarray]  # poles and residues, with time in samples
_ANGLES = np.unique(np.r_[np.geomspace(1e-4, np.pi, 600), np.linspace(0.01, np.pi, 2500)])
_ERROR = 1e-6  # relative, of what the oracle finds
_DRIVE = 500  # the pole of a stiff actuator
_STEPS = (1, 4e-5, 0.01, 60)  # seconds


def held(modes: Modes, delay: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """Each mode as x⁺ = a x + b u[k - d] + c u[k - d + 1]. The result is a, b, c and d."""
    (poles, residues), samples = modes, int(np.ceil(delay - 1e-9))
    newer = residues * np.expm1(poles * (samples - delay)) / poles
    return np.exp(poles), residues * np.expm1(poles) / poles - newer, newer, samples


def response(modes: Modes, delay: float, z: np.ndarray) -> np.ndarray:
    a, b, c, samples = held(modes, delay)
    return ((b + c * z[:, None]) / (z[:, None] - a)).sum(axis=1) / z**samples


@dataclass(frozen=True)
class Loop:
    """A square matrix of plants, each entry with its modes and its delay, under one PI controller for each channel."""

    entries: Callable[[np.ndarray], Sequence[Sequence[tuple[Modes, float]]]]  # at the normalised parameters
    count: int  # of parameters
    kp: float
    ki: float

    def radius(self, deltas: np.ndarray) -> float:
        """The closed loop's spectral radius. Its states are the modes, the integrals, and past inputs."""
        rows = [[held(*entry) for entry in row] for row in self.entries(deltas)]
        m, longest = len(rows), max(entry[3] for row in rows for entry in row)
        n = sum(len(entry[0]) for row in rows for entry in row)
        one = np.eye(n + m + m * longest, dtype=complex)
        ends = np.cumsum([0, *(len(entry[0]) for row in rows for entry in row)])
        y = np.array([one[ends[m * i] : ends[m * i + m]].sum(axis=0) for i in range(m)])
        inputs = [one[n : n + m] - self.kp * y, *(one[n + m * k : n + m * k + m] for k in range(1, longest + 1))]
        A = []
        for k, (a, b, c, d) in enumerate(entry for row in rows for entry in row):
            driven = np.outer(b, inputs[d][k % m]) + np.outer(c, inputs[max(d - 1, 0)][k % m])
            A.append(a[:, None] * one[ends[k] : ends[k + 1]] + driven)
        closed = np.vstack([*A, one[n : n + m] - self.ki * y, *inputs[:-1]])
        return float(np.abs(np.linalg.eigvals(closed if closed.imag.any() else closed.real)).max())

    def sensitivity(self, deltas: np.ndarray) -> float:
        rows = self.entries(deltas)

        def gain(angles: np.ndarray) -> np.ndarray:
            z = np.exp(1j * angles)
            G = np.array([[response(*entry, z) for entry in row] for row in rows]).transpose(2, 0, 1)
            L = G * (self.kp + self.ki / (z - 1))[:, None, None]
            return 1 / np.linalg.svd(np.eye(len(rows)) + L, compute_uv=False)[:, -1]

        return peak(gain)

    def members(self, random: Random) -> list[np.ndarray]:
        corners = [np.array(each) for each in product((-1.0, 1.0), repeat=self.count)]
        shape = 24 if self.count > 1 else 2, self.count
        mixed = np.where(random.random(shape) < 0.6, random.choice([-1, 1], shape), np.nan)
        return [*corners, *np.where(np.isnan(mixed), random.uniform(-1, 1, mixed.shape), mixed)]

    def first_unstable(self, ray: np.ndarray) -> float:
        """A multiple of the ray at which the loop is unstable, just past a stable one; or infinity."""
        sizes = np.arange(0.125, 3.01, 0.125)
        high = next((size for size in sizes if self.radius(size * ray) > 1), np.inf)
        low = high - 0.125
        for _ in range(20 if high < np.inf else 0):
            middle = (low + high) / 2
            low, high = (low, middle) if self.radius(middle * ray) > 1 else (middle, high)
        return float(high)


def peak(gain: Callable[[np.ndarray], np.ndarray]) -> float:
    values = gain(_ANGLES)
    k = int(values.argmax())
    ends = _ANGLES[max(k - 1, 0)], _ANGLES[min(k + 1, len(_ANGLES) - 1)]
    found = minimize_scalar(lambda x: -gain(np.array([x]))[0], bounds=ends, method="bounded", options={"xatol": 1e-12})
    return float(max(values[k], -found.fun))


def _trial(random: Random, spec: dict, loop: Loop, step: float, scale: float) -> Trial | None:
    """Robust stability, or the worst-case sensitivity. None if the loop shows neither."""
    if not loop.radius(np.zeros(loop.count)) < 1 - 1e-6:
        return None
    size, members = len(loop.entries(np.zeros(loop.count))), loop.members(random)
    spec = {**spec, "sample_time": step, "controller": f"({loop.kp} + {loop.ki}/(z - 1))/{scale}*eye({size})"}
    if random.random() < 0.5 and all(loop.radius(each) < 1 for each in members):
        requirement = {"check": "worst_case_gain", "of": "S", "tolerance": 0.01}
        return Trial(spec, requirement, max(map(loop.sensitivity, members)), "max", _ERROR, "at least")
    mu = max(1 / (loop.first_unstable(each) * np.abs(each).max()) for each in members[:16])
    return Trial(spec, {"check": "robust_stability", "tolerance": 0.01}, mu, "max", _ERROR, "at least") if mu else None


def _range(nominal: float, share: float) -> dict[str, float]:
    return {"nominal": float(f"{nominal:.12g}"), "percent": round(100 * share, 9)}


def held_resonances(random: Random) -> Trial:
    """An uncertain lag, slow or stiff, and one or two uncertain modes at up to 2.5 times the Nyquist frequency."""
    count, step, scale = int(random.integers(1, 3)), float(random.choice(_STEPS)), float(random.choice([1, 1, 1e-10]))
    speeds = np.sort(random.choice([0.6, 1.5, 2.9, 3.3, 5, 6.3, 8], count, replace=False)) * 1.0
    speeds = (speeds * random.uniform(0.9, 1.1, count)).round(2)
    dampings, gains = (10 ** random.uniform(-2, -0.8, count)).round(3), random.uniform(-0.15, 0.15, count).round(3)
    shares, rate = random.choice([0.02, 0.05, 0.1], count), float(random.choice([0.1, 0.4, 1.5]))
    delay, has_drive = float(random.choice([0, 0, 1, 0.3, 1.75])), random.random() < 0.3

    def entries(deltas: np.ndarray) -> list[list[tuple[Modes, float]]]:
        a, w = rate * (1 + 0.2 * deltas[1] * (not has_drive)), speeds * (1 + shares * deltas[2:])
        poles = w * (-dampings + 1j * np.sqrt(1 - dampings**2))
        residues = gains * w**2 / (2j * poles.imag)
        poles, residues = np.r_[-a, poles, poles.conj()], (1 + 0.25 * deltas[0]) * np.r_[a, residues, residues.conj()]
        if has_drive:
            b = _DRIVE * (1 + 0.2 * deltas[1])
            passed = residues * b / (poles + b)
            poles, residues = np.r_[poles, -b], np.r_[passed, -passed.sum()]
        return [[((poles, residues), delay)]]

    parameters = {"k": _range(1, 0.25), "a": _range((_DRIVE if has_drive else rate) / step, 0.2)}
    parameters |= {f"w{k}": _range(speeds[k] / step, shares[k]) for k in range(count)}
    terms = [f"({gains[k]})*w{k}^2/(s^2 + 2*{dampings[k]}*w{k}*s + w{k}^2)" for k in range(count)]
    lag, drive = (f"1/({step}*s/{rate} + 1)", "*a/(s + a)") if has_drive else ("a/(s + a)", "")
    plant = f"{scale}*k*({lag} + {' + '.join(terms)}){drive}*exp(-{delay}*{step}*s)"
    loop = Loop(entries, 2 + count, *(random.uniform(0.2, 1, 2) * [1 / min(rate * (1 + delay), 1.2), 0.3]).round(3))
    return _trial(random, {"parameters": parameters, "plant": plant}, loop, step, scale) or held_resonances(random)


def entries_beside_delays(random: Random) -> Trial:
    """Two by two lags with four delays. One gain and one time constant are uncertain, or two gains."""
    step, of_a_lag = float(random.choice(_STEPS)), random.random() < 0.5
    gains = np.where(np.eye(2), 1, random.uniform(-0.6, 0.6, (2, 2))).round(2)
    times, delays = random.uniform(1, 12, (2, 2)).round(1), random.choice([0, 1, 2, 4, 0.5, 1.3], (2, 2))

    def entries(deltas: np.ndarray) -> list[list[tuple[Modes, float]]]:
        K, tau = gains.copy(), times.copy()
        K[0, 0] *= 1 + 0.3 * deltas[0]
        (tau if of_a_lag else K)[1, 1] *= 1 + 0.3 * deltas[1]
        return [[((-1 / tau[i, [j]], K[i, j] / tau[i, [j]]), delays[i, j]) for j in range(2)] for i in range(2)]

    def text(i: int, j: int) -> str:
        gain, lag = "k*" if i == j == 0 or (i == j and not of_a_lag) else "", "p*" if i == j == 1 and of_a_lag else ""
        gain = gain.replace("k", "p") if i else gain
        return f"{gain}({gains[i, j]})*exp(-{delays[i, j]}*{step}*s)/({lag}{times[i, j]}*{step}*s + 1)"

    plant = f"[{text(0, 0)}, {text(0, 1)}; {text(1, 0)}, {text(1, 1)}]"
    spec = {"parameters": {"k": _range(1, 0.3), "p": _range(1, 0.3)}, "plant": plant}
    loop = Loop(entries, 2, *(random.uniform(0.3, 1, 2) * [2, 0.25]).round(3))
    return _trial(random, spec, loop, step, 1) or entries_beside_delays(random)


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """It lives until the process ends, since a trial's file is read after its family has returned."""
    return tempfile.TemporaryDirectory()


def held_stiff_plant(random: Random) -> Trial:
    """30 to 100 lags over up to six decades, in dense coordinates, with an uncertain gain."""
    n, step, delay = int(random.choice([30, 30, 60, 100])), float(random.choice(_STEPS)), random.choice([0, 1, 0.4])
    rates = np.geomspace(0.05, 10 ** random.uniform(1, 4.7), n)
    residues = np.r_[rates[0], random.uniform(-0.5, 1, n - 1) * np.sqrt(rates[1:]) * 0.5 / n]
    Q = np.linalg.qr(random.normal(size=(n, n)))[0]
    with tempfile.NamedTemporaryFile(suffix=".npz", dir=_scratch().name, delete=False) as file:
        np.savez(file, A=-Q * rates @ Q.T / step, B=Q.sum(axis=1)[:, None] / step, C=(Q @ residues)[None])
    spec = {"parameters": {"k": _range(1, 0.3)}, "systems": {"G": {"file": file.name}}}
    spec["plant"] = f"k*G*exp(-{delay}*{step}*s)"

    def entries(deltas: np.ndarray) -> list[list[tuple[Modes, float]]]:
        return [[((-rates, (1 + 0.3 * deltas[0]) * residues), delay)]]

    loop = Loop(entries, 1, *(random.uniform(0.3, 1, 2) * [14, 1]).round(3))
    return _trial(random, spec, loop, step, 1) or held_stiff_plant(random)


def poles_near_one(random: Random) -> Trial:
    """Up to 14 poles near z = 1 and up to 30 samples of delay. The H2 norm is the mean over the unit circle."""
    pairs, fastest = int(random.integers(2, 8)), 10 ** random.uniform(-1.7, -0.5)

    def roots(count: int) -> np.ndarray:
        upper = np.exp(fastest * random.uniform(0.2, 1, count) * (1j - random.uniform(0.05, 0.6, count)))
        return np.r_[upper, upper.conj()]

    poles, zeros = roots(pairs), roots(int(random.integers(pairs)))
    gain = float(f"{abs(np.prod(1 - poles) / np.prod(1 - zeros)):.3g}")

    def size(angles: np.ndarray) -> np.ndarray:
        z = np.exp(1j * angles)[:, None]
        return gain * np.abs(np.prod(z - zeros, axis=1) / np.prod(z - poles, axis=1))

    def written(values: np.ndarray) -> list[str]:
        return [f"{float(each.real)!r}{each.imag:+.17g}j" for each in values]

    G = {"zeros": written(zeros), "poles": written(poles), "gain": gain, "discrete": True}
    spec = {"sample_time": float(random.choice(_STEPS)), "systems": {"G": G}, "plant": f"G/z^{random.integers(31)}"}
    if random.random() < 0.5:
        return Trial(spec, {"check": "nominal_performance", "of": "plant"}, peak(size), "max", _ERROR)
    norm = np.sqrt(np.mean(size((np.arange(200_000) + 0.5) * np.pi / 200_000) ** 2))
    return Trial(spec, {"check": "h2_norm", "of": "plant"}, float(norm), "max", _ERROR)


FAMILIES = [held_resonances, entries_beside_delays, held_stiff_plant, poles_near_one]
