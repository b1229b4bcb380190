"""Each family makes a spec, one requirement without its limit, and that requirement's true value."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from importlib import import_module
from pkgutil import iter_modules
from typing import Any

import numpy as np
import slycot
import sympy
from scipy.linalg import block_diag

from benchmarks.soundness import oracles
from benchmarks.soundness.loops import Loop, Random, Transfer, any_loop, lag, short, spread, stable_loop, weight
from benchmarks.soundness.oracles import mp


@dataclass(frozen=True)
class Trial:
    spec: dict[str, Any]
    requirement: dict[str, Any]
    truth: float
    limit: str | None = "max"  # which kind it gets
    error: float = 1e-9  # of the oracle, relative
    known: str = (
        "value"  # or "at least" or "at most", where the oracle only attains `truth` and the value may lie beyond
    )
    may_stay_open: bool = False  # whether the manual allows "inconclusive" or a refusal for this pair of features


FAMILIES: dict[str, Callable[[Random], Trial]] = {}


def family(function: Callable[[Random], Trial]) -> Callable[[Random], Trial]:
    FAMILIES[function.__name__.replace("_", " ")] = function
    return function


def listed_in(package: str, path: Iterable[str]) -> dict[str, Callable[[Random], Trial]]:
    """The families that the modules of a package list in their own FAMILIES."""
    modules = (import_module(f"{package}.{module.name}") for module in iter_modules(path))
    return {draw.__name__.replace("_", " "): draw for module in modules for draw in module.FAMILIES}


def pick(random: Random, **choices: Callable[[], float]) -> tuple[dict[str, Any], float]:
    check = str(random.choice(list(choices)))
    return {"check": check}, choices[check]()


@family
def stability_near_the_edge(random: Random) -> Trial:
    loop = any_loop(random)
    for crossing in [x for x in oracles.real_axis_crossings(loop.L.top, loop.L.bottom) if x < -1e-30][:1]:
        factor = short(-(1 + random.choice([-1, 1]) * 10 ** random.uniform(-10, -3)) / crossing, 13)
        loop = replace(loop, controller=Transfer(factor) * loop.controller)
    return Trial(loop.spec(), {"check": "nominal_stability"}, oracles.unstable_count(loop.characteristic), None)


@family
def gains_and_norms(random: Random) -> Trial:
    loop, w = stable_loop(random), weight(random)
    name = str(random.choice(["S", "T"]))
    top = np.convolve(w.top, loop.L.bottom if name == "S" else loop.L.top)
    bottom, keys = np.convolve(w.bottom, loop.characteristic), {"of": name, "weight": w.text(loop.speed)}
    if name == "T" and random.random() < 0.5:
        return Trial(loop.spec(), {"check": "h2_norm", **keys}, oracles.h2_norm(top, bottom) * 10 ** (loop.speed / 2))
    return Trial(loop.spec(), {"check": "nominal_performance", **keys}, oracles.peak(top, bottom))


@family
def margins_and_poles(random: Random) -> Trial:
    loop = stable_loop(random)
    L, scale = loop.L, 10.0**loop.speed
    requirement, truth = pick(
        random,
        gain_margin=lambda: oracles.gain_margin(L.top, L.bottom),
        phase_margin=lambda: oracles.phase_margin(L.top, L.bottom),
        delay_margin=lambda: oracles.delay_margin(L.top, L.bottom) / scale,
        disk_margin=lambda: 2 / oracles.peak(np.polysub(L.bottom, L.top), loop.characteristic),
        damping=lambda: float(min(-pole.real / abs(pole) for pole in loop.poles)),
        decay_rate=lambda: float(min(-pole.real for pole in loop.poles)) * scale,
    )
    return Trial(loop.spec(), requirement, truth, "min")


@family
def step_responses(random: Random) -> Trial:
    zeta, speed = float(spread(random, -3, -0.05)), int(random.integers(-6, 7))
    loop = Loop(
        Transfer("1", (), (("1", "0"), ("1", repr(2 * zeta)))), Transfer("1"), speed, int(random.integers(-6, 7))
    )
    damped = np.sqrt(1 - zeta**2)
    requirement, truth = pick(
        random,
        overshoot=lambda: 100 * np.exp(-np.pi * zeta / damped),
        peak_time=lambda: np.pi / damped / 10.0**speed,
        bandwidth=lambda: np.sqrt(1 - 2 * zeta**2 + np.hypot(1 - 2 * zeta**2, 1)) * 10.0**speed,
    )
    return Trial(loop.spec(), requirement, float(truth))


@family
def one_complex_block(random: Random) -> Trial:
    loop, shape, wP = stable_loop(random), weight(random), weight(random)

    def stability(w: Transfer) -> float:
        return oracles.peak(np.convolve(w.top, loop.L.top), np.convolve(w.bottom, loop.characteristic))

    w = Transfer(short(random.uniform(0.05, 0.9) / stability(shape))) * shape
    spec = {**loop.spec(), "uncertainty": {"d": {"kind": "input_multiplicative", "weight": w.text(loop.speed)}}}

    def swept(combine: Callable[[Any, Any], Any]) -> float:
        def at(frequencies: Any) -> Any:
            s = 1j * frequencies
            return combine(np.abs(wP(s) / (1 + loop.L(s))), np.abs(w(s) / (1 + 1 / loop.L(s))))

        return oracles.swept_peak(at, loop.poles, 1e-14, 1e14)

    requirement, truth = pick(
        random,
        robust_stability=lambda: stability(w),
        robust_performance=lambda: swept(np.add),
        worst_case_gain=lambda: swept(lambda nominal, robust: nominal / (1 - robust)),
    )
    keys = {} if requirement["check"] == "robust_stability" else {"of": "S", "weight": wP.text(loop.speed)}
    return Trial(spec, requirement | keys, truth, error=1e-7)


def _symbolic(transfer: Transfer, s: Any) -> list[Any]:
    sides = ((transfer.gain,), *transfer.tops), transfer.bottoms
    return [sympy.prod([sympy.Poly(list(map(sympy.Rational, f)), s).as_expr() for f in side]) for side in sides]


@family
def one_real_parameter(random: Random) -> Trial:
    """As a gain; as a pole; in both plant and controller; or as the frequency of a mode, where it is squared."""
    loop, percent = stable_loop(random), int(random.integers(1, 90))
    s, delta = sympy.symbols("s delta")
    k, (top, bottom), own = 1 + delta * sympy.Rational(percent, 100), _symbolic(loop.L, s), f"(s/1e{loop.speed})"
    forms = (
        ("k", k, 1),
        (f"({own} + 1)/({own} + k)", s + 1, s + k),
        ("k", k * (2 - k), 1),
        (
            f"k^2*({own}^2 + 0.2*{own} + 1)/({own}^2 + 0.2*k*{own} + k^2)",
            k**2 * (s**2 + s / 5 + 1),
            s**2 + k * s / 5 + k**2,
        ),
    )
    form = int(random.integers(len(forms)))
    factor, above, below = forms[form]
    spec = {**loop.spec(factor), "parameters": {"k": {"nominal": 1, "percent": percent}}}
    spec["controller"] += "*(2 - k)" * (form == 2)
    return Trial(
        spec,
        {"check": "robust_stability"},
        1 / oracles.real_margin(sympy.expand(top * above + bottom * below), s, delta),
    )


@family
def three_real_parameters(random: Random) -> Trial:
    """s³ + a s² + b s + c is stable just where a b > c > 0 and a > 0."""
    a, b = (float(spread(random, -2, 2)) for _ in "ab")
    c, shares = float(short(a * b * random.uniform(0.05, 0.95))), random.integers(1, 60, 3) / 100
    speed, (p, q, r) = int(random.integers(-6, 7)), shares
    edge = min(root.real for root in np.roots([a * b * p * q, -a * b * (p + q) - c * r, a * b - c]))
    parameters = {
        n: {"nominal": v, "percent": round(100 * share)} for n, v, share in zip("abc", (a, b, c), shares, strict=True)
    }
    plant = f"c/((s/1e{speed})^3 + a*(s/1e{speed})^2 + b*(s/1e{speed}))"
    return Trial(
        {"parameters": parameters, "plant": plant, "controller": 1},
        {"check": "robust_stability"},
        max(1 / edge, *shares),
    )


@family
def worst_cases_of_a_gain(random: Random) -> Trial:
    loop = stable_loop(random)
    L, room = loop.L, oracles.gain_margin(loop.L.top, loop.L.bottom)
    share = float(short(min(0.5, random.uniform(0.1, 0.8) * (1 - 1 / room)), 2))
    spec = {**loop.spec("k"), "parameters": {"k": {"nominal": 1, "plus_minus": share}}}
    if room < 1e3 and random.random() < 0.3:
        crossings = [-x for x in oracles.real_axis_crossings(L.top, L.bottom) if x < -1e-40]
        truth = min(max(k * x, 1 / (k * x)) for x in crossings for k in (1 - share, 1 + share))
        return Trial(spec, {"check": "gain_margin", "worst_case": True}, float(truth), "min")

    def worst(frequencies: Any) -> Any:  # 1 + k L is a line in k, whose point nearest zero is known
        gain = L(1j * frequencies)
        return 1 / np.abs(1 + gain * np.clip(-gain.real / np.abs(gain) ** 2, 1 - share, 1 + share))

    poles = [pole for k in (1 - share, 1, 1 + share) for pole in oracles.roots(np.polyadd(L.bottom, k * L.top))]
    return Trial(
        spec, {"check": "worst_case_gain", "of": "S"}, oracles.swept_peak(worst, poles, 1e-14, 1e14), error=1e-7
    )


@family
def delays(random: Random) -> Trial:
    loop = stable_loop(random)
    L, room = loop.L, oracles.delay_margin(loop.L.top, loop.L.bottom)
    if room == oracles.INFINITY:
        return delays(random)
    scale, choice = 10.0**loop.speed, random.integers(4)
    T = float(short(room * random.uniform(0.1, 0.9)))
    spec = loop.spec(f"exp(-{T}*s/1e{loop.speed})")
    if choice == 0:
        side = int(random.integers(2))
        T = short(room * (1 + (2 * side - 1) * 10 ** random.uniform(-6, -3)), 10)
        return Trial(loop.spec(f"exp(-{T}*s/1e{loop.speed})"), {"check": "nominal_stability"}, 2 * side, None)
    if choice == 1:
        return Trial(spec, {"check": "delay_margin"}, (room - T) / scale, "min")
    if choice == 2:
        width = float(short(min(T, room - T) * random.uniform(0.3, 0.99)))
        spec = {**loop.spec(f"exp(-T*s/1e{loop.speed})"), "parameters": {"T": {"nominal": T, "plus_minus": width}}}
        return Trial(spec, {"check": "robust_stability"}, width / (room - T))
    near = [mp.mpc(-1e-7 * w, w) for w, _ in oracles.unit_crossings(L.top, L.bottom)]
    gains = np.abs(L(1j * (grid := np.geomspace(1e-4, 1e4, 4000))))
    for w in grid[1:-1][(gains[1:-1] > gains[:-2]) & (gains[1:-1] > gains[2:])]:  # the delay ripples around each hump
        near += [mp.mpc(-0.01 / T, w + k / T) for k in range(-12, 13)]
    poles = [*loop.poles, *oracles.roots(L.bottom), *near]
    truth = oracles.swept_peak(lambda w: 1 / np.abs(1 + L(1j * w) * np.exp(-1j * w * T)), poles, 1e-14, 1e14)
    return Trial(spec, {"check": "nominal_performance", "of": "S"}, truth, error=1e-7)


@family
def sampling(random: Random) -> Trial:
    """The held plant comes from partial fractions, and is judged in w = (z - 1)/(z + 1)."""
    plant = Transfer(
        "1", (), (lag(random), (lag, lambda r: ("1", spread(r, -4, 0), spread(r, -1, 1)))[random.integers(2)](random))
    )
    step, top, bottom = spread(random, -3, 0), np.array([mp.zero]), np.array([mp.one])
    for pole in oracles.roots(plant.bottom):
        z = mp.exp(pole * mp.mpf(step))
        residue, own = (z - 1) / pole / oracles.value(np.polyder(plant.bottom), pole), np.array([1 + z, 1 - z])
        top = np.polyadd(np.convolve(top, own), np.convolve(bottom, np.array([-residue, residue])))
        bottom = np.convolve(bottom, own)
    top, bottom = (np.array([c.real for c in side]) for side in (top, bottom))
    limit = float(min(-1 / x for x in oracles.real_axis_crossings(top, bottom) if x < -1e-40))
    gain = short(limit * random.uniform(0.05, 0.95))
    loop, top = (
        Loop(plant, Transfer(gain), int(random.integers(-6, 7)), int(random.integers(-6, 7))),
        top * mp.mpf(gain),
    )
    spec, choice = {**loop.spec(), "sample_time": f"{step}/1e{loop.speed}"}, random.integers(3)
    if choice == 0:
        return Trial(spec, {"check": "nominal_performance", "of": "S"}, oracles.peak(bottom, np.polyadd(top, bottom)))
    if choice == 1:
        requirement, truth = pick(
            random,
            gain_margin=lambda: oracles.gain_margin(top, bottom),
            phase_margin=lambda: oracles.phase_margin(top, bottom),
        )
        return Trial(spec, requirement, truth, "min")
    edge = min(abs(1 + 1 / x) for x in oracles.real_axis_crossings(top, bottom) if abs(x) > 1e-40)
    spec |= {"plant": f"k*{spec['plant']}", "parameters": {"k": {"nominal": 1, "percent": 30}}}
    return Trial(spec, {"check": "robust_stability"}, float(0.3 / edge))


@family
def two_coupled_loops(random: Random) -> Trial:
    """Two single loops behind the coupling R = [1 a; 0 1][1 0; b 1], whose inverse has short decimals too."""
    speed = int(random.integers(-6, 7))
    loops = [replace(stable_loop(random), speed=speed, units=0) for _ in range(2)]
    a, b = (float(short(random.normal(), 2)) for _ in "ab")
    R = np.array([[1, a], [0, 1]]) @ np.array([[1, 0], [b, 1]])
    plant, controller = (", ".join(loop.spec()[part] for loop in loops) for part in ("plant", "controller"))
    systems = {"R": f"[1, {a}; 0, 1]*[1, 0; {b}, 1]"}
    spec = {"systems": systems, "plant": f"diag({plant})*inv(R)", "controller": f"R*diag({controller})"}
    if random.random() < 0.35:  # one real gain, on both channels
        crossings = [
            x for loop in loops for x in oracles.real_axis_crossings(loop.L.top, loop.L.bottom) if abs(x) > 1e-40
        ]
        integrates = any(not loop.L.bottom[-1] for loop in loops)
        edge = min([abs(1 + 1 / x) for x in crossings] + [1] * integrates)
        spec |= {"plant": f"k*{spec['plant']}", "parameters": {"k": {"nominal": 1, "percent": 30}}}
        return Trial(spec, {"check": "robust_stability"}, float(0.3 / edge))
    structure = str(random.choice(["full", "diagonal", "scalar"]))

    def mu(frequencies: Any) -> Any:
        T = np.stack([1 / (1 + 1 / loop.L(1j * frequencies)) for loop in loops], axis=1).astype(complex)
        M = R * T[:, None, :] @ np.linalg.inv(R)
        if structure == "diagonal":  # with two blocks, the best scaling makes the couplings equal in size
            ratio = np.sqrt(np.abs(M[:, 1, 0]) / np.maximum(np.abs(M[:, 0, 1]), 1e-300)) + 1e-300
            M[:, 0, 1], M[:, 1, 0] = M[:, 0, 1] * ratio, M[:, 1, 0] / ratio
        return np.abs(T).max(axis=1) if structure == "scalar" else np.linalg.norm(M, 2, axis=(1, 2))

    spec["uncertainty"] = {"d": {"kind": "input_multiplicative", "weight": 0.1, "structure": structure}}
    truth = oracles.swept_peak(mu, [pole for loop in loops for pole in loop.poles], 1e-14, 1e14)
    return Trial(spec, {"check": "robust_stability"}, 0.1 * truth, error=1e-7)


@family
def state_space_in_mixed_units(random: Random) -> Trial:
    """slycot sees the well-scaled system. In the spec each state has its own unit."""
    n, outputs, inputs = (int(random.integers(1, most)) for most in (13, 4, 4))
    A = random.normal(size=(n, n)).round(3)
    A -= np.round(np.linalg.eigvals(A).real.max() + 10 ** random.uniform(-4, 0), 6) * np.eye(n)
    B, C, D = (random.normal(size=shape).round(3) for shape in ((n, inputs), (outputs, n), (outputs, inputs)))
    truth = slycot.ab13dd("C", "I", "S", "D", n, inputs, outputs, A, np.eye(n), B, C, D, 1e-11)[0]
    if truth < np.linalg.norm(D, 2) * (1 + 1e-9):  # AB13DD can stop at the gain of D, and miss a higher peak

        def gain(frequencies: Any) -> Any:
            shifted = 1j * frequencies.astype(float)[:, None, None] * np.eye(n) - A
            return np.linalg.norm(C @ np.linalg.solve(shifted, B[None]) + D, 2, axis=(1, 2))

        truth = max(truth, oracles.swept_peak(gain, np.linalg.eigvals(A)))
    scales, speed = 10.0 ** random.integers(-6, 7, n), 10.0 ** random.integers(-6, 7)
    parts = speed * A * scales[:, None] / scales, speed * B * scales[:, None], C / scales, D
    plant = {name: [[short(x, 12) for x in row] for row in part] for name, part in zip("ABCD", parts, strict=True)}
    return Trial({"plant": plant}, {"check": "nominal_performance"}, float(truth), error=1e-7)


@family
def many_modes(random: Random) -> Trial:
    """28 to 60 states, where bands are proved by enclosures. With one complex block, mu is a plain gain."""
    count, size = int(random.integers(14, 31)), int(random.integers(1, 4))
    frequencies, decays = 10 ** random.uniform(-1, 2, count), 10 ** random.uniform(-5, -0.5, count)
    A = block_diag(*(w * np.array([[-d, 1], [-1, -d]]) for w, d in zip(frequencies, decays, strict=True)))
    scale = np.sqrt(-np.diag(A))
    B, C = scale[:, None] * random.normal(size=(2 * count, size)), random.normal(size=(size, 2 * count)) * scale
    D = np.zeros((size, size))
    truth = slycot.ab13dd("C", "I", "S", "Z", 2 * count, size, size, A, np.eye(2 * count), B, C, D, 1e-11)[0]
    speed = 2.0 ** random.integers(-20, 21)
    spec: dict[str, Any] = {"plant": {"A": speed * A, "B": speed * B, "C": C}}
    if random.random() < 0.5:
        return Trial(spec, {"check": "nominal_performance"}, float(truth), error=1e-7)
    spec["uncertainty"] = {"d": {"kind": "inverse_additive", "weight": 0.5}}
    return Trial(spec, {"check": "robust_stability"}, float(truth) / 2, error=1e-7)
