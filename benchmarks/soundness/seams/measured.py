"""Loops whose plant is given only as samples of its response. The oracles work on the model that was sampled."""

import math
from dataclasses import replace

import control
import numpy as np

from benchmarks.soundness import oracles
from benchmarks.soundness.families import Trial, pick
from benchmarks.soundness.loops import Random, Transfer, short, spread

_ERROR = 1e-3  # a bracket on data leaves out what lies between the points if that is within the tolerance


def _plant(random: Random) -> Transfer:
    """Up to two integrators, lags near 1 rad/s, and perhaps a mode or an unstable zero."""
    lags = tuple((spread(random, -1, 0.5), "1") for _ in range(random.integers(1, 3)))
    plant = Transfer("1", (), (("1", "0"),) * int(random.choice([0, 0, 1, 2])) + lags)
    if random.random() < 0.3:
        w = float(spread(random, 0.3, 1))
        plant *= Transfer(short(w * w), (), (("1", short(2 * w * float(spread(random, -1.3, -0.5))), short(w * w)),))
    return plant * Transfer("1", (("-0.1", "1"),), (("0.1", "1"),)) if random.random() < 0.2 else plant


def _controller(random: Random, plant: Transfer, extra: Transfer) -> Transfer:
    """A lead, perhaps with an integrator of either sign or an unstable pole, for a crossover near 1 rad/s."""
    w = float(spread(random, -0.6, 0.2))
    shape = Transfer("1", ((short(3 / w), "1"),), ((short(0.2 / w), "1"),))
    if random.random() < 0.6:
        zero = short(random.choice([1, 1, 1, -1]) * w * float(spread(random, -5, -0.7)))
        shape *= Transfer("1", (("1", zero),), (("1", random.choice(["0", "0", "0", short(-w / 20)])),))
    return Transfer(short(1 / abs((plant * shape)(1j * w)))) * shape * extra


def _sharp(random: Random, low: float, high: float) -> Transfer:
    """A resonance or a notch that is much narrower than the step between two points."""
    w, damping = float(spread(random, low, high)), float(spread(random, -5, -3))
    sides = [(("1", short(2 * w * d), short(w * w, 6)),) for d in (damping, damping * float(spread(random, 0.3, 2.5)))]
    return Transfer("1", *(sides if random.random() < 0.3 else sides[::-1]))


def _trial(random: Random, plant: Transfer, controller: Transfer, span: tuple[float, float], **more: bool) -> Trial:
    frequencies = np.geomspace(*span, int(random.choice([25, 60, 150]) * math.log10(span[1] / span[0])))
    data = control.frd(plant(1j * frequencies).astype(complex), frequencies)
    spec, L = {"plant": data, "controller": controller.text(0), **more}, plant * controller
    closed = np.polyadd(L.top, L.bottom)
    unstable = oracles.unstable_count(closed)
    if random.random() < 0.2:
        return Trial(spec, {"check": "nominal_stability"}, unstable, None, may_stay_open=True)
    if unstable and more:  # the assumption would be false, and the data need not show that
        spec = {key: value for key, value in spec.items() if key not in more}
    if random.random() < 0.4:
        name = str(random.choice(["S", "T"]))
        truth = math.inf if unstable else oracles.peak(L.bottom if name == "S" else L.top, closed)
        return Trial(spec, {"check": "nominal_performance", "of": name}, truth, "max", _ERROR, may_stay_open=True)
    requirement, truth = pick(
        random,
        gain_margin=lambda: oracles.gain_margin(L.top, L.bottom),
        phase_margin=lambda: oracles.phase_margin(L.top, L.bottom),
        delay_margin=lambda: oracles.delay_margin(L.top, L.bottom),
        disk_margin=lambda: 2 / oracles.peak(np.polysub(L.bottom, L.top), closed),
    )
    return Trial(spec, requirement, 0 if unstable else truth, "min", _ERROR, may_stay_open=True)


def measured_plant(random: Random) -> Trial:
    plant = _plant(random)
    return _trial(random, plant, _controller(random, plant, Transfer("1")), (0.01, 200))


def measured_plant_with_sharp_controller(random: Random) -> Trial:
    plant = _plant(random)
    return _trial(random, plant, _controller(random, plant, _sharp(random, -2.7, 2)), (0.01, 50))


def measured_over_a_short_range(random: Random) -> Trial:
    plant, span = _plant(random), (float(spread(random, -1.7, -0.3)), float(spread(random, 1.2, 2)))
    return _trial(random, plant, _controller(random, plant, Transfer("1")), span, assume_stable=True)


def measured_with_uncertainty(random: Random) -> Trial:
    """An uncertain real gain, whose mu comes from the crossings of the real axis, or a disc, with mu = |w T|."""
    plant = _plant(random)
    controller = _controller(random, plant, _sharp(random, -1, 1.5) if random.random() < 0.5 else Transfer("1"))
    frequencies, L = np.geomspace(0.01, 100, 241), plant * controller
    spec = {"plant": control.frd(plant(1j * frequencies).astype(complex), frequencies)}
    closed = np.polyadd(L.top, L.bottom)
    if random.random() < 0.5:
        spec |= {"controller": f"k*{controller.text(0)}", "parameters": {"k": {"nominal": 1, "plus_minus": 0.5}}}
        critical = [-1 / x for x in oracles.real_axis_crossings(L.top, L.bottom) if abs(x) > 1e-30]
        critical += [0] * (L.bottom[-1] == 0)  # without feedback an integrator stays
        truth = float(max((0.5 / abs(k - 1) for k in critical), default=0))
    else:
        spec |= {
            "controller": controller.text(0),
            "uncertainty": {"d": {"kind": "input_multiplicative", "weight": 0.5}},
        }
        truth = 0.5 * oracles.peak(L.top, closed)
    truth = math.inf if oracles.unstable_count(closed) else truth
    return Trial(spec, {"check": "robust_stability"}, truth, "max", _ERROR, may_stay_open=True)


def _stability(plant: Transfer, controller: Transfer, frequencies: np.ndarray) -> Trial:
    L = plant * controller
    spec = {
        "plant": control.frd(plant(1j * frequencies).astype(complex), frequencies),
        "controller": controller.text(0),
    }
    unstable = oracles.unstable_count(np.polyadd(L.top, L.bottom))
    return Trial(spec, {"check": "nominal_stability"}, unstable, None, may_stay_open=True)


def measured_at_zero(random: Random) -> Trial:
    """A pole and a zero, perhaps unstable or at 0, that are so slow that only the point at zero shows them."""
    pole = float(spread(random, -3.5, -2.5))
    zero = short(pole * random.choice([-1, 0, 1, 1]) * float(spread(random, -0.7, 0.7)))
    plant = Transfer("1", (("1", zero),), (("1", short(pole)), ("1", "1")))
    gain = short(random.choice([-1, 1]) * float(spread(random, -0.7, 0.5)))
    controller = Transfer(gain, (("1", "0.5"),), (("1", "0"),)) if random.random() < 0.4 else Transfer(gain)
    return _stability(plant, controller, np.linspace(0, 20, 201))


def measured_unstable_mode(random: Random) -> Trial:
    """A resolved mode with damping of either sign, under a gain that may be too low to move it."""
    w, damping = float(spread(random, -0.3, 0.7)), random.choice([-1, -1, 1]) * float(spread(random, -1.7, -1))
    plant = Transfer(short(w * w), (), (("1", short(2 * damping * w), short(w * w)), ("0.05", "1")))
    reach = random.choice([3, 100])
    return _stability(plant, Transfer(short(float(spread(random, -3, -1)))), np.geomspace(w / reach, w * reach, 200))


def measured_under_a_slight_pole(random: Random) -> Trial:
    """The peak of S under a weight with a pole at 0, at infinity or on the axis is infinite."""
    frequencies, term = np.geomspace(0.01, 100, 121), random.choice(["*s", "/s", f"/(s^2 + {spread(random, -1, 2)})"])
    spec = {"plant": control.frd(1 / (1j * frequencies + 1) ** 2, frequencies), "controller": spread(random, -1, 0.5)}
    requirement = {"check": "nominal_performance", "of": "S", "weight": f"0.3 + 1e-{random.integers(3, 20)}{term}"}
    return Trial(spec, requirement, math.inf, "max", _ERROR, may_stay_open=True)


def measured_paths_that_cancel(random: Random) -> Trial:
    """Two paths of equal gain that nearly cancel up to the last point, and part at a resonance above it."""
    frequencies, w = np.geomspace(0.05, 100, 150), float(spread(random, 2.3, 3))
    corner, share = short(w * float(spread(random, 0, 0.5))), short(random.uniform(0.7, 0.95))
    first = Transfer("1", (), (("1", "1"),))
    second = first * Transfer("1", (("-1", corner),), (("1", corner),))
    plant = Transfer(
        "1", ((repr(1 + float(share)), repr(float(corner) * (1 - float(share)))),), (("1", "1"), ("1", corner))
    )
    gain = short(random.choice([-1, 1]) * w * w * float(spread(random, -1.3, 0.3)))
    controller = Transfer(gain, (), (("1", "0.3", short(w * w)),))
    systems = {name: control.frd(each(1j * frequencies), frequencies) for name, each in (("G", first), ("H", second))}
    trial = _stability(plant, controller, frequencies)
    return replace(trial, spec={**trial.spec, "systems": systems, "plant": f"G - {share}*H"})


def _matrix_stability(A: np.ndarray, B: np.ndarray, C: np.ndarray, K: np.ndarray) -> Trial:
    """The unstable eigenvalues of A - B K C."""
    frequencies = np.geomspace(0.003, 500, 150)
    spec = {"plant": control.frd(control.ss(A, B, C, 0)(1j * frequencies), frequencies), "controller": K}
    unstable = int((np.linalg.eigvals(A - B @ K @ C).real >= 0).sum())
    return Trial(spec, {"check": "nominal_stability"}, unstable, None, may_stay_open=True)


def measured_matrix_with_one_integrator(random: Random) -> Trial:
    """The integrator is in every entry, with a residue of rank one."""
    A = np.diag([0, *(-float(spread(random, -0.5, 0.8)) for _ in range(2))])
    return _matrix_stability(A, random.normal(size=(3, 2)), random.normal(size=(2, 3)), random.normal(size=(2, 2)))


def measured_unstable_axes(random: Random) -> Trial:
    """Two unstable axes and a spare input, under gains that may be too low for either."""
    poles = [float(spread(random, -0.3, 0.3)) for _ in range(2)]
    gains = np.diag([pole * random.choice([0.5, 3, 3]) for pole in poles])
    C = np.c_[np.eye(2), [0.1, 0.1]]
    return _matrix_stability(np.diag([*poles, -1]), np.eye(3), C, np.r_[gains, np.zeros((1, 2))])


def measured_up_to_nyquist(random: Random) -> Trial:
    """k (1 - a)/(z - a) crosses the negative real axis only at z = -1, where the data are a little off real."""
    a, margin, frequencies = random.uniform(0.5, 0.95), random.uniform(1.05, 3), np.geomspace(0.001, math.pi, 200)
    values = (1 + a) / margin / (np.exp(1j * frequencies) - a)
    values[-1] *= np.exp(1j * random.uniform(0, 0.1))
    spec = {"sample_time": 1, "plant": control.frd(values, frequencies, dt=1), "controller": 1}
    return Trial(spec, {"check": "gain_margin"}, margin, "min", _ERROR, may_stay_open=True)


def measured_gain_at_a_band_edge(random: Random) -> Trial:
    """Above its resonance the gain of a mode falls, so the peak on a band is at the edge, between two points."""
    damping, edge = random.uniform(0.15, 0.6), float(short(random.uniform(1, 2)))
    w = np.geomspace(0.01, 100, random.integers(41, 120))
    spec = {"plant": control.frd(1 / (1 - w**2 + 2j * damping * w), w), "controller": 1}
    truth = 1 / abs(1 - edge**2 + 2j * damping * edge)
    return Trial(spec, {"check": "loop_gain", "band": [edge, 100]}, truth, "max", _ERROR, may_stay_open=True)


def measured_beside_an_uncertain_mode(random: Random) -> Trial:
    """A member's resonance is far sharper than the nominal one, or elsewhere. The least c and k give the peak."""
    w, k = np.geomspace(0.1, 100, random.integers(45, 100)), float(spread(random, 0.7, 2))
    if random.random() < 0.5:
        c = float(spread(random, -2, -0.7))
        parameters, mode = {"c": {"nominal": 1, "range": [c, 2 - c]}}, f"s^2 + c*s + {k}"
    else:
        c, parameters, mode = 0.02, {"k": {"nominal": k, "percent": 30}}, "s^2 + 0.02*s + k"
        k *= 0.7
    spec = {"systems": {"P": control.frd(1 / (1j * w + 1), w)}, "parameters": parameters, "plant": f"P/({mode})"}
    s = 1j * (math.sqrt(k) + c * np.linspace(-1, 1, 4001))
    truth = max(float(np.abs(1 / (s + 1) / (s**2 + c * s + k)).max()), 1 / k)
    return Trial(spec, {"check": "worst_case_gain", "of": "plant"}, truth, "max", _ERROR, may_stay_open=True)


def measured_gain_near_its_limit(random: Random) -> Trial:
    """1/((s + a)(s² + c s + 1)) turns unstable at the gain (a + c)(1 + a c) - a, by Routh's test."""
    a, c = float(spread(random, -0.7, 0.3)), float(spread(random, -0.8, -0.3))
    s = 1j * np.geomspace(0.01, 100, random.integers(120, 240)) * random.uniform(1, 1.1)
    critical = (a + c) * (1 + a * c) - a
    k = float(short(critical * random.uniform(0.7, 0.85)))
    spec = {
        "systems": {"P": control.frd(1 / (s + a) / (s**2 + c * s + 1), s.imag)},
        "parameters": {"k": {"nominal": k, "percent": 30}},
        "plant": "k*P",
        "controller": 1,
    }
    return Trial(spec, {"check": "robust_stability"}, 0.3 * k / (critical - k), "max", _ERROR, may_stay_open=True)


def measured_with_a_fractional_slope(random: Random) -> Trial:
    """The gain goes as a small positive power of ω above the last point, after any peak among the points."""
    s, order = 1j * np.geomspace(0.01, 100, 201), random.integers(0, 2)
    values = (1 + s) ** (random.uniform(0.15, 0.9) - order) * (s**2 + 12 * s + 144) / (s**2 + s + 144)
    requirement = {"check": "nominal_performance", "of": "plant", "weight": "1 + s" if order else 1}
    return Trial({"plant": control.frd(values, s.imag)}, requirement, math.inf, "max", _ERROR, may_stay_open=True)


def measured_lag_like_an_integrator(random: Random) -> Trial:
    """The corner of 1/(s + a) lies one or two decades below the first point, and leaves S(0) = a/(a + 3)."""
    a, s = float(spread(random, -3, -2)), 1j * np.geomspace(0.1, 1000, random.integers(50, 200))
    spec = {"plant": control.frd(1 / (s + a) / (0.05 * s + 1), s.imag), "controller": 3}
    requirement = {"check": "nominal_performance", "of": "S", "weight": "1/(s + 0.0001)"}
    return Trial(spec, requirement, 1e4 * a / (a + 3), "max", _ERROR, may_stay_open=True)


FAMILIES = [
    measured_beside_an_uncertain_mode,
    measured_gain_near_its_limit,
    measured_with_a_fractional_slope,
    measured_lag_like_an_integrator,
    measured_matrix_with_one_integrator,
    measured_unstable_axes,
    measured_up_to_nyquist,
    measured_gain_at_a_band_edge,
    measured_at_zero,
    measured_unstable_mode,
    measured_under_a_slight_pole,
    measured_paths_that_cancel,
    measured_plant,
    measured_plant_with_sharp_controller,
    measured_over_a_short_range,
    measured_with_uncertainty,
]
