"""Loops of 30 to 200 states with delays and holds: heated rods, chains of lags, stiff and flexible plants.

The oracle evaluates each plant by its own recurrence or modal sum, with a delay as exp(-T s), on a dense grid.
"""

import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.integrate import simpson
from scipy.linalg import block_diag
from scipy.optimize import brentq, minimize_scalar

from benchmarks.soundness.families import Trial
from benchmarks.soundness.loops import Random

Response = Callable[[np.ndarray], np.ndarray]
_GRID_ERROR = 1e-6  # relative, of what the oracle finds


@dataclass(frozen=True)
class Plant:
    """Stable and strictly proper, with a gain near 1 and time constants near 1."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    at: Response
    resonances: tuple[complex, ...] = ()


def rod(random: Random, n: int) -> Plant:
    """Heat that diffuses, and may be carried along, from one end to the other."""
    d = float(n * n)
    up = d + n * int(random.choice([0, 0, 2, 10, 40]))
    A = np.diag([up] * (n - 1), -1) + np.diag([d] * (n - 1), 1) - (up + d) * np.eye(n)
    A[-1, -1] = -up

    def at(s: np.ndarray) -> np.ndarray:
        ratio = gain = up / (s + up)
        for _ in range(n - 1):
            ratio = up / (s + up + d - d * ratio)
            gain = gain * ratio
        return gain

    return Plant(A, up * np.eye(n)[0], np.eye(n)[-1], at)


def chain(_: Random, n: int) -> Plant:
    """n equal lags and a slow one, whose state matrix has no basis of eigenvectors."""
    rates = np.r_[[2.0 * n] * (n - 1), 1]
    A = np.diag(rates[1:], -1) - np.diag(rates)
    return Plant(A, rates[0] * np.eye(n)[0], np.eye(n)[-1], lambda s: (2 * n / (s + 2 * n)) ** (n - 1) / (s + 1))


def stiff(random: Random, n: int) -> Plant:
    """Lags side by side over up to ten decades, or over five in dense coordinates."""
    dense = random.random() < 0.4
    rates = np.geomspace(1, 10 ** random.uniform(3, 5 if dense else 10), n)
    residues = random.uniform(-0.5, 1, n) * 4 / n
    residues[0] = 1
    Q = np.linalg.qr(random.normal(size=(n, n)))[0] if dense else np.eye(n)
    return Plant(
        -Q * rates @ Q.T, Q.sum(axis=1), Q @ residues, lambda s: sum(map(lambda r, p: r / (s + p), residues, rates))
    )


def flexible(random: Random, n: int) -> Plant:
    """A lag and many modes with damping ratios from 0.0005 to 0.02."""
    count = n // 2
    speeds, damping = np.sort(random.uniform(4, 40 + n, count)), 10 ** random.uniform(-3.3, -1.7)
    gains = random.normal(size=count) * damping * 0.3
    A = block_diag([[-1.0]], *([[0, w], [-w, -2 * damping * w]] for w in speeds))
    B, C = np.r_[1, np.kron(speeds, [0, 1])], np.r_[1, np.kron(gains, [1, 0])]

    def at(s: np.ndarray) -> np.ndarray:
        return 1 / (s + 1) + sum(
            g * w * w / (s * s + 2 * damping * w * s + w * w) for g, w in zip(gains, speeds, strict=True)
        )

    return Plant(A, B, C, at, tuple(speeds * (1j - damping)))


@dataclass(frozen=True)
class Loop:
    """PI control of one or two channels. The oracle's frequencies are the spec's times `unit`."""

    spec: dict
    gain: Callable[..., np.ndarray]  # L at the plant's input, as a stack, with a factor and more delay in channel 1
    grid: np.ndarray
    unit: float
    delay: float

    def unstable_poles(self, factor: float = 1.0, more: float = 0.0) -> int:
        """By the turn of det(I + L) (s / (s + 1))^channels, which has no pole on or right of the axis."""
        s = 1j * self.grid
        L = self.gain(s, factor, more)
        values = np.linalg.det(np.eye(L.shape[1]) + L) * (s / (s + 1)) ** L.shape[1]
        phase = np.unwrap(np.angle(values))
        return round((phase[0] - phase[-1]) / np.pi)

    def channel(self, index: int) -> Response:
        """The gain round one channel, with the other closed, as a function of ω."""

        def gain(w: np.ndarray) -> np.ndarray:
            L = self.gain(1j * np.atleast_1d(w))
            return 1 / np.linalg.inv(np.eye(L.shape[1]) + L)[:, index, index] - 1

        return gain

    def roots(self, function: Response) -> np.ndarray:
        changes = np.flatnonzero(np.diff(function(self.grid) > 0) & (self.grid[1:] < 1e3))
        return np.array([brentq(lambda w: function(w)[0], *self.grid[k : k + 2], xtol=1e-14) for k in changes])

    def critical_gains(self, index: int) -> np.ndarray:
        """The factors that put a pole on the axis, up to ten times the least."""
        gain = self.channel(index)
        values = gain(self.grid)
        negative = (np.diff(values.imag > 0)) & (values.real[1:] < 0)
        wanted = np.flatnonzero(negative & (np.abs(values[1:]) > min(np.abs(values[1:][negative]).max(), 1) / 2))
        found = [brentq(lambda w: gain(w)[0].imag, *self.grid[k : k + 2], xtol=1e-14) for k in wanted]
        return -1 / gain(np.array(found)).real

    def lags(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """The gain crossovers, and the angle of -l at each."""
        gain = self.channel(index)
        crossovers = self.roots(lambda w: np.abs(gain(w)) - 1)
        return crossovers, np.angle(-gain(crossovers))

    @property
    def channels(self) -> range:
        return range(self.gain(np.ones(1)).shape[1])


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """It lives until the process ends, since a trial's file is read after its family has returned."""
    return tempfile.TemporaryDirectory()


def _stored(**matrices: np.ndarray) -> dict[str, str]:
    with tempfile.NamedTemporaryFile(suffix=".npz", dir=_scratch().name, delete=False) as file:
        np.savez(file, **matrices)
    return {"file": file.name}


def draw(random: Random, most: int = 200, boldness: float = 1.0, uncertain: str = "", mimo: float = 0.3) -> Loop:
    """`uncertain` names the parameters, of k and T, that the plant's first input has."""
    size, n = 1 + (random.random() < mimo), int(random.choice([each for each in (30, 60, 120, 200) if each <= most]))
    plants = [[rod, chain, stiff, flexible][random.integers(4)](random, n // size) for _ in range(size)]
    unit, scale = (10.0 ** random.choice([0, 0, *ends]) for ends in ((-3, 4), (-10, 6)))
    delays, held = random.uniform(0.03, 0.5, size).round(2), random.random() < 0.25
    kp, ki = (boldness * random.uniform(0.3, 1.3, 2)).round(3)
    mixing = np.eye(size) + random.uniform(-0.3, 0.3, (size, size)).round(2) * (1 - np.eye(size))
    G = _stored(
        A=block_diag(*(each.A for each in plants)) / unit,
        B=block_diag(*(each.B[:, None] for each in plants)) @ mixing / unit,
        C=scale * block_diag(*(each.C for each in plants)),
    )
    inputs = [f"exp(-{T * unit:.6g}*s)" for T in delays]
    inputs[0] = ("k*" if "k" in uncertain else "") + ("exp(-T*s)" if "T" in uncertain else inputs[0])
    inputs[0] = f"(1 - exp(-{0.2 * unit:.6g}*s))/({0.2 * unit:.6g}*s)*{inputs[0]}" if held else inputs[0]
    plant = f"G*diag({', '.join(inputs)})" if size > 1 else f"G*({inputs[0]})"
    spec = {"systems": {"G": G}, "plant": plant, "controller": f"({kp} + {ki}/({unit}*s))/{scale}*eye({size})"}

    def gain(s: np.ndarray, factor: float = 1.0, more: float = 0.0) -> np.ndarray:
        ports = np.exp(-s[:, None] * delays)
        ports[:, 0] *= factor * np.exp(-more * s) * (-np.expm1(-0.2 * s) / (0.2 * s) if held else 1)
        own = np.stack([each.at(s) for each in plants], axis=1) * (kp + ki / s)[:, None]
        return own[:, :, None] * mixing * ports[:, None]

    near = [p.imag + p.real * np.sinh(np.linspace(-4, 4, 161)) for each in plants for p in each.resonances]
    grid = np.unique(np.concatenate([np.geomspace(1e-7, 1e12, 6000), np.arange(0.01, 400, 0.02), *near]))
    return Loop(spec, gain, grid[grid > 0], unit, float(delays[0]))


def _stable(random: Random, **options: object) -> Loop:
    while (loop := draw(random, **options)).unstable_poles():
        pass
    return loop


def poles_of_a_large_delayed_loop(random: Random) -> Trial:
    loop = draw(random, boldness=10 ** random.uniform(0, 1.3))
    return Trial(loop.spec, {"check": "nominal_stability"}, loop.unstable_poles(), None)


def margins_of_a_large_delayed_loop(random: Random) -> Trial:
    loop, kind = _stable(random), str(random.choice(["gain", "phase", "delay"]))
    found = []
    for index in loop.channels:
        if kind == "gain":
            found += [max(k, 1 / k) for k in loop.critical_gains(index)]
        else:
            crossovers, lags = loop.lags(index)
            found += [*(np.degrees(np.abs(lags)) if kind == "phase" else lags % (2 * np.pi) / crossovers * loop.unit)]
    return Trial(loop.spec, {"check": f"{kind}_margin", "at": "input"}, min(found), "min", error=_GRID_ERROR)


def gains_of_a_large_delayed_loop(random: Random) -> Trial:
    """The peak of S, or the H2 norm of T. The grid is too coarse for the ripple far out, which holds little energy."""
    loop = _stable(random)

    def sensitivity(w: np.ndarray) -> np.ndarray:
        L = loop.gain(1j * np.atleast_1d(w))
        return np.linalg.inv(np.eye(L.shape[1]) + L)

    S = sensitivity(loop.grid)
    if random.random() < 0.5:
        energy = simpson((np.abs(np.eye(S.shape[1]) - S) ** 2).sum(axis=(1, 2)), x=loop.grid) / np.pi / loop.unit
        return Trial(loop.spec, {"check": "h2_norm", "of": "Ti"}, float(np.sqrt(energy)), error=5e-5)
    k = np.linalg.norm(S, 2, axis=(1, 2)).argmax()
    found = minimize_scalar(
        lambda w: -np.linalg.norm(sensitivity(w)[0], 2), bounds=loop.grid[[k - 1, k + 1]], options={"xatol": 1e-10}
    )
    return Trial(loop.spec, {"check": "nominal_performance", "of": "Si"}, -found.fun, error=_GRID_ERROR)


def uncertain_gain_in_a_large_delayed_loop(random: Random) -> Trial:
    """mu is the spread of k over its distance to the nearest factor that puts a pole on the axis, 0 among them."""
    loop, percent = _stable(random, most=120, boldness=2.0, uncertain="k"), int(random.integers(10, 90))
    nearest = np.abs(np.r_[loop.critical_gains(0), 0] - 1).min()
    spec = loop.spec | {"parameters": {"k": {"nominal": 1, "percent": percent}}}
    return Trial(spec, {"check": "robust_stability"}, percent / 100 / nearest, error=_GRID_ERROR)


def uncertain_delay_in_a_large_loop(random: Random) -> Trial:
    """The set holds an unstable member just if its longest delay passes the delay margin."""
    loop = _stable(random, most=60, boldness=2.0, uncertain="T")
    crossovers, lags = loop.lags(0)
    margin = (lags % (2 * np.pi) / crossovers).min()
    share = random.choice([random.uniform(0.3, 0.97), random.uniform(1.03, 1.5)])
    nominal, longest = (float(f"{T * loop.unit:.6g}") for T in (loop.delay, loop.delay + share * margin))
    spec = loop.spec | {"parameters": {"T": {"nominal": nominal, "range": [nominal, longest]}}}
    keys = {"check": "nominal_stability", "worst_case": True}
    return Trial(spec, keys, 1, None, known="at least") if share > 1 else Trial(spec, keys, 0, None)


FAMILIES = [
    poles_of_a_large_delayed_loop,
    margins_of_a_large_delayed_loop,
    gains_of_a_large_delayed_loop,
    uncertain_gain_in_a_large_delayed_loop,
    uncertain_delay_in_a_large_loop,
]
