"""Open-loop and improper maps on a band, margins under a time-varying gain, and loops in extreme units.

Each oracle is plain complex arithmetic in units near 1. The spec is then written in others.
"""

from collections.abc import Callable

import numpy as np

from benchmarks.soundness import oracles
from benchmarks.soundness.families import Trial
from benchmarks.soundness.loops import Random
from benchmarks.soundness.rescaling import LOOPS, NOMINAL, OVER_THE_SET, Units

Array = np.ndarray
_GRID_ERROR = 1e-6  # relative, of what the zooming finds


def _number(random: Random, low: float, high: float) -> float:
    return float(f"{low * (high / low) ** random.random():.3g}")


def _units(random: Random) -> Units:
    return Units(*(int(each) for each in random.choice([-12, -12, -5, 0, 7, 12, 12], 4)))


def greatest(function: Callable[[Array, Array], Array], band: tuple[float, float], ends: tuple[float, float]) -> float:
    """The maximum of a function of s = jω and one parameter, on a grid that zooms in on it."""
    omega, values = np.geomspace(*band, 2001), np.linspace(*ends, 41)
    for _ in range(5):
        table = function(1j * omega[:, None], values) + 0 * values
        i, k = np.unravel_index(table.argmax(), table.shape)
        omega, values = (
            np.linspace(x[max(n - 1, 0)], x[min(n + 1, len(x) - 1)], 21) for x, n in ((omega, i), (values, k))
        )
    return float(table.max())


def open_or_improper_map_on_a_band(random: Random) -> Trial:
    """A mass under an ideal PID, with an error WΔ at its input. The worst Δ adds |W| to 1, or takes |W L| off 1 + L."""
    units, power, name = _units(random), int(random.integers(-2, 4)), str(random.choice(["L", "plant", "CS", "T"]))
    friction, kd, size = float(random.choice([0, 0.1])), _number(random, 8, 30), _number(random, 0.05, 0.4)
    low = _number(random, 0.01, 30)
    band = low, float(f"{low * _number(random, 1.1, 100):.3g}")

    def gain(s: Array, m: Array) -> Array:
        P, C, W = 1 / (m * s**2 + friction * s), 6 + 1 / s + kd * s, np.abs(size * (s + 1) / (s + 5))
        L = P * C
        maps = {"L": L * (1 + W), "plant": P * (1 + W), "CS": C / (np.abs(1 + L) - W * np.abs(L))}
        # T maps the disc of loop gains onto a disc, whose farthest point this is.
        room = np.abs(1 + L) ** 2 - (W * np.abs(L)) ** 2
        maps["T"] = np.abs(1 - (1 + L).conj() / room) + W * np.abs(L) / room
        return np.array(np.abs(s**power * maps[name]))

    spec = {
        "parameters": {"m": {"nominal": f"3e{units.parameter}", "percent": 20}},
        "plant": f"=G/(M*S^2 + {friction}*S)",
        "controller": f"=(6 + 1/S + {kd}*S)/G",
        "uncertainty": {"d": {"kind": "input_multiplicative", "weight": f"={size}*(S + 1)/(S + 5)"}},
    }
    keys = {"check": "worst_case_gain", "of": name, "band": [f"={end}*F" for end in band]}
    keys[str(random.choice(["weight", "input_weight"]))] = f"=W*S^({power})"
    factor = 10.0 ** (units.weight + units.gain * {"plant": 1, "CS": -1}.get(name, 0))
    truth = greatest(gain, band, (2.4, 3.6)) * factor
    return Trial(units.written(spec), units.written(keys), truth, error=_GRID_ERROR)


def held_open_loop_on_a_band(random: Random) -> Trial:
    """The held 1/(s (s + a)) is T/(a (z - 1)) - (1 - p)/(a² (z - p)), with p = exp(-a T)."""
    units, step, gain = _units(random), _number(random, 0.01, 0.3), _number(random, 0.3, 2)
    low = float(f"{_number(random, 0.001, 0.5) / step:.3g}")
    band = low, float(f"{min(low * _number(random, 1.1, 100), 3.1 / step):.3g}")

    def loop_gain(s: Array, a: Array) -> Array:
        z, p = np.exp(s * step), np.exp(-a * step)
        return np.array(np.abs(gain * (step / (a * (z - 1)) - (1 - p) / (a**2 * (z - p)))))

    spec = {"parameters": {"m": {"nominal": f"3e{units.parameter}", "percent": 20}}, "sample_time": f"={step}/F"}
    spec |= {"plant": "=G/(S*(S + M))", "controller": f"={gain}/G"}
    keys = {"check": "worst_case_gain", "of": "L", "band": [f"={end}*F" for end in band]}
    return Trial(units.written(spec), units.written(keys), greatest(loop_gain, band, (2.4, 3.6)), error=_GRID_ERROR)


def circle_margin(check: str, L: Callable[[Array], Array], low: float, high: float) -> float:
    """The least gain, phase, delay or disk at which the circle criterion for the sector [low, high] breaks down.

    The criterion keeps each L(jω) times a factor out of the disc on [-1/low, -1/high]. In a stable loop of this family
    only a rising gain or a lag brings them together.
    """
    s = 1j * np.geomspace(1e-2, 1e2, 20_001)
    centre, radius, loop = -(1 / low + 1 / high) / 2, (1 / low - 1 / high) / 2, L(s)

    def is_clear(level: float) -> bool:
        if check == "disk_margin":  # the factors (1 + δ/2)/(1 - δ/2) fill a disc on the real axis
            middle, reach = (4 + level**2) / (4 - level**2), 4 * level / (4 - level**2)
            return bool((np.abs(loop * middle - centre) > radius + np.abs(loop) * reach).all())
        factors = {"gain_margin": 1 + level, "phase_margin": np.exp(-1j * level), "delay_margin": np.exp(-s * level)}
        return bool((np.abs(loop * factors[check] - centre) > radius).all())

    broken = next(level for level in np.geomspace(1e-3, 1e3, 300) if not is_clear(level))
    held = broken / 1.05
    for _ in range(30):
        level = (held + broken) / 2
        held, broken = (level, broken) if is_clear(level) else (held, level)
    return float({"gain_margin": 1 + held, "phase_margin": np.degrees(held)}.get(check, held))


def margin_under_a_varying_gain(random: Random) -> Trial:
    """For one varying gain the scalings are the circle criterion. So a pass beyond it would be unfounded.

    The true margin may be greater, and a limit between the two stays open.
    """
    units, low, lag = _units(random), _number(random, 0.2, 0.8), _number(random, 0.05, 0.3)
    check = str(random.choice(["gain_margin", "phase_margin", "disk_margin", "delay_margin"], p=[0.3, 0.3, 0.3, 0.1]))
    truth = circle_margin(check, lambda s: 2 * (1 + 0.3 / s) / ((s + 1) * (0.5 * s + 1) * (lag * s + 1)), low, 1)
    plant = f"(G*2/((S + 1)*(0.5*S + 1)*({lag}*S + 1)))"
    ends = [f"{end}e{units.parameter}" for end in (low, 1)]
    spec = {
        "parameters": {"m": {"nominal": f"0.9e{units.parameter}", "range": ends, "time_varying": True}},
        "plant": str(random.choice([f"={plant}*M", f"=M*{plant}"])),
        "controller": "=(1 + 0.3/S)/G",
    }
    truth /= 10.0**units.speed if check == "delay_margin" else 1
    return Trial(units.written(spec), {"check": check, "worst_case": True}, truth, "min", 1e-5, may_stay_open=True)


def loop_in_extreme_units(random: Random) -> Trial:
    """The servo of `rescaling.py`: P = 2/((m s + 1)(0.2 s + 1)) + WΔ, under 3 + 2/s."""
    top, bottom = (np.array([oracles.mp.mpf(x) for x in side]) for side in ((6, 4), ("0.6", "3.2", 1, 0)))
    weighted = np.array([oracles.mp.mpf(x) for x in (2, 2, 0)]), np.convolve([1, 3], np.polyadd(top, bottom))

    def parts(s: Array, m: Array) -> tuple[Array, Array, Array]:
        """1 + L, the radius by which Δ moves it, and the controller."""
        C = 3 + 2 / s
        return 1 + 2 * C / ((m * s + 1) * (0.2 * s + 1)), np.abs(C * 0.1 * s / (s + 1) ** 2), C

    def worst_gain(s: Array, m: Array) -> Array:
        centre, radius, C = parts(s, m)
        room = np.abs(centre) ** 2 - radius**2
        return np.array(np.abs((s + 1) / (s + 3) / C) * (np.abs(1 - centre.conj() / room) + radius / room))

    def worst_disk(s: Array, m: Array) -> Array:
        centre, radius, _ = parts(s, m)
        room = np.abs(centre) ** 2 - radius**2
        return np.array(np.abs(centre.conj() / room - 0.5) + radius / room)

    truths = {
        "peak": lambda: oracles.peak(*weighted),
        "h2": lambda: oracles.h2_norm(*weighted),
        "phase_margin": lambda: oracles.phase_margin(top, bottom),
        "delay_margin": lambda: oracles.delay_margin(top, bottom),
        "decay_rate": lambda: -np.roots(np.polyadd(top, bottom).astype(float)).real.max(),
        "worst gain": lambda: greatest(worst_gain, (1e-3, 1e3), (2.4, 3.6)),
        "worst disk_margin": lambda: 1 / greatest(worst_disk, (1e-3, 1e3), (2.4, 3.6)),
    }
    name, units = str(random.choice([*truths, "worst gain"])), _units(random)
    asked = (NOMINAL | OVER_THE_SET)[name]
    truth = float(truths[name]()) * asked.factor(units, sampled=False)
    return Trial(LOOPS["servo"](units), units.written(asked.keys), truth, asked.limit, _GRID_ERROR)


FAMILIES = [
    open_or_improper_map_on_a_band,
    held_open_loop_on_a_band,
    margin_under_a_varying_gain,
    loop_in_extreme_units,
]
