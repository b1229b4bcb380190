"""Delay margins and fitted weights in sampled loops, and delay margins of neutral ones.

The oracles hold a plant by SciPy's matrix exponential, and take eigenvalues of the closed loop.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import expm

from benchmarks.soundness.families import Trial
from benchmarks.soundness.loops import Random

Matrix = np.ndarray
_LONGEST = 12  # samples of delay that the oracle scans


@dataclass(frozen=True)
class HeldLoop:
    """x' = A x + B u, y = C x + D u, held for 1 s, with u = -(K + L / (z - 1)) y."""

    A: Matrix
    B: Matrix
    C: Matrix
    D: Matrix
    K: Matrix
    L: Matrix

    def _swept(self, time: float) -> tuple[Matrix, Matrix]:
        n, m = self.B.shape
        whole = expm(np.block([[self.A, self.B], [np.zeros((m, n + m))]]) * time)
        return whole[:n, :n], whole[:n, n:]

    def radius(self, delays: Matrix) -> float:
        """Of the poles, with a delay at each input. The state is x, the integrators, and the past inputs."""
        (n, m), depth = self.B.shape, int(np.ceil(delays.max())) + 1
        advance, whole = self._swept(1)
        into_x, into_y = np.zeros((n, depth + 1, m)), np.zeros((m, depth + 1, m))
        for j, delay in enumerate(delays):
            lag = int(np.ceil(delay))
            newer = self._swept(lag - delay)[1][:, j]
            into_x[:, lag, j], into_y[:, lag, j] = whole[:, j] - newer, self.D[:, j]
            into_x[:, lag - 1, j] += newer
        x, sums, past = np.split(np.eye(n + m + depth * m), [n, n + m])
        y = self.C @ x + into_y[:, 1:].reshape(m, -1) @ past
        u = -np.linalg.solve(np.eye(m) + self.K @ into_y[:, 0], self.K @ y + self.L @ sums)
        inputs = np.vstack([u, past])
        rows = [advance @ x + into_x.reshape(n, -1) @ inputs, sums + y + into_y[:, 0] @ u, inputs[:-m]]
        return float(np.abs(np.linalg.eigvals(np.vstack(rows))).max())

    def delay_margin(self, own: Matrix) -> float:
        """The first unstable point of a scan that also looks just after each whole sample, then bisection."""
        best = np.inf
        for j, unit in enumerate(np.eye(len(own))):
            whole = np.arange(_LONGEST + 2) - own[j] % 1
            scan = np.sort(np.r_[np.arange(0.05, _LONGEST, 0.05), whole + 1e-11, whole - 1e-11])
            low = 0.0
            for high in scan[(scan > 0) & (scan < best + 0.05)]:
                if self.radius(own + high * unit) >= 1:
                    while high - low > 1e-10:
                        middle = (low + high) / 2
                        low, high = (low, middle) if self.radius(own + middle * unit) >= 1 else (middle, high)
                    best = min(best, low)
                    break
                low = high
        return float(best)

    def spec(self, own: Matrix, transposed: bool = False) -> dict[str, object]:
        """Transposing the whole loop moves the delays to the outputs, and keeps the poles."""
        parts = (self.A.T, self.C.T, self.B.T, self.D.T, self.K.T, self.L.T) if transposed else vars(self).values()
        A, B, C, D, K, L = (part.tolist() for part in parts)
        late = f"diag({', '.join(f'exp(-{delay}*s)' if delay else '1' for delay in own)})"
        return {
            "sample_time": 1,
            "systems": {"G": {"A": A, "B": B, "C": C, "D": D}, "K": K, "L": L},
            "plant": f"{late}*G" if transposed else f"G*{late}",
            "controller": "K + L/(z - 1)",
        }


def _held_loop(random: Random, size: int) -> tuple[HeldLoop, Matrix, float]:
    while True:
        n = size + int(random.integers(2))
        A = random.normal(size=(n, n)) * random.choice([0.3, 1, 3]) - 0.5 * np.eye(n)
        B, C = random.normal(size=(n, size)), random.normal(size=(size, n))
        D = random.normal(size=(size, size)) * random.choice([0, 0, 0.5])
        inverse = np.linalg.inv(D - C @ np.linalg.solve(A, B))
        gains = inverse * random.uniform(0, 1.5), inverse * random.uniform(0.1, 0.6)
        loop = HeldLoop(*(part.round(3) for part in (A, B, C, D, *gains)))
        own = random.choice([0, 0, 0.3, 1, 1.6], size)
        if loop.radius(own) < 0.98 and (truth := loop.delay_margin(own)) < _LONGEST - 1:
            return loop, own, truth


def delay_margin_through_a_hold(random: Random) -> Trial:
    loop, own, truth = _held_loop(random, int(random.choice([1, 1, 2])))
    place = str(random.choice(["input", "output", "diagram"]))
    spec = loop.spec(own, place == "output")
    if place == "diagram":
        spec["signals"] = {"e": "r - y", "command": "controller*e", "y": "plant*command"}
    return Trial(spec, {"check": "delay_margin", "at": place.replace("diagram", "command")}, truth, "min", 1e-7)


def worst_delay_margin_through_a_hold(random: Random) -> Trial:
    """A resonance near the sampling rate is where a delay differs most from a phase shift of the samples."""
    while True:
        mode, share, gain = (round(random.uniform(*ends), 2) for ends in ((2, 8), (-0.3, 0.3), (0.1, 0.5)))
        A, B = np.array([[-0.5, 0, 0], [0, -0.2, mode], [0, -mode, -0.2]]), np.array([[0.5], [0], [1]])
        gains = np.full((1, 1), 2 * gain), np.full((1, 1), gain)
        loops = [HeldLoop(A, B, k * np.array([[1, share, 0]]), np.zeros((1, 1)), *gains) for k in (1, 0.9, 1.1)]
        if all(loop.radius(np.zeros(1)) < 0.98 for loop in loops):
            truth = min(loop.delay_margin(np.zeros(1)) for loop in loops[1:])
            if truth < _LONGEST - 1:
                break
    spec = loops[0].spec(np.zeros(1)) | {"plant": "k*G", "parameters": {"k": {"nominal": 1, "percent": 10}}}
    return Trial(
        spec, {"check": "delay_margin", "worst_case": True, "tolerance": 0.1}, truth, "min", 1e-7, "at most", True
    )


def delay_margin_of_a_neutral_loop(random: Random) -> Trial:
    """At high frequency |l| comes back to k (1 + |b|), which is above 1, so no delay is tolerated."""
    b, delay = round(random.uniform(-0.5, 0.5), 2), round(random.uniform(0.2, 2), 2)
    k = round(random.uniform(1.02, 2) / (1 + abs(b)), 3)
    spec = {"plant": f"1 + {b}*exp(-{delay}*s)", "controller": f"{k} + 0.1/s"}
    return Trial(spec, {"check": "delay_margin"}, 0.0, "min")


def cover_in_a_sampled_loop(random: Random) -> Trial:
    """The listed model has a resonance that aliases. Where it makes the loop unstable, mu is at least 1."""
    while True:
        mode, gain = round(2 * np.pi + random.uniform(-0.8, 0.8), 2), round(random.uniform(0.1, 0.5), 2)
        A, B = np.array([[-0.5, 0, 0], [0, 0, 1], [mode**2, -(mode**2), -0.002]]), np.array([[0.5], [0], [0]])
        gains = np.full((1, 1), 4 * gain), np.full((1, 1), gain)
        nominal, listed = (HeldLoop(A, B, np.eye(3)[[k]], np.zeros((1, 1)), *gains) for k in (0, 1))
        if nominal.radius(np.zeros(1)) < 1 < listed.radius(np.zeros(1)):
            break
    flexible = f"{mode}^2/(s^2 + 0.002*s + {mode}^2)"
    plant, G, kind = [
        ("G", "1/(2*s + 1)", "additive"),
        ("2*G", "0.5/(2*s + 1)", "additive"),
        ("G/(2*s + 1)", "1", "output_multiplicative"),
    ][random.integers(3)]
    spec = {
        "sample_time": 1,
        "systems": {"G": G},
        "plant": plant,
        "controller": f"4*{gain} + {gain}/(z - 1)",
        "uncertainty": {"d": {"kind": kind, "applies_to": "G", "cover": [f"{G}*{flexible}"], "order": 0}},
    }
    return Trial(spec, {"check": "robust_stability"}, 1.0, "max", known="at least")


def _bracketed(random: Random, terms: list[list[str]]) -> str:
    """A sum of products of scalars, in a random order, with some common factors taken out."""
    if len(terms) == 1:
        return "*".join(random.permutation(terms[0])) if terms[0] else "1"
    factor = str(random.choice([each for term in terms for each in term] or ["1"]))
    inner = [[each for each in term if each != factor] for term in terms if factor in term]
    rest = [term for term in terms if factor not in term]
    if not inner:
        return str(len(terms))
    taken = "*".join(random.permutation([factor, f"({_bracketed(random, inner)})"]))
    return f"{taken} + {_bracketed(random, rest)}" if rest else taken


def brackets_beside_a_block(random: Random) -> Trial:
    """However 0.1 R A + W F A is bracketed and split, R A and F A are held, with any delay, and W is emulated."""
    mode, lag = round(random.uniform(2, 3.1), 2), round(random.uniform(0.3, 1), 2)
    delay, gain = float(random.choice([0, 0, 0.3, 0.75])), 0.2
    A = np.array([[-1 / lag, 0, 0, 0], [1, -0.5, 0, 0], [0, 0, 0, 1], [0.3, 0, -(mode**2), -0.3]])
    loop = HeldLoop(A, np.eye(4)[:, :1] / lag, *[np.zeros((1, 1))] * 4)
    (advance, whole), newer = loop._swept(1), loop._swept(1 - delay)[1]
    z = np.exp(1j * np.linspace(0, np.pi * (1 - 1e-9), 20_001))[:, None, None]
    _, RA, FA, _ = np.linalg.solve(z * np.eye(4) - advance, newer + (whole - newer) / z)[:, :, 0].T
    w = 2 * (z - 1).ravel() / (z + 1).ravel()
    truth = float(np.abs(gain * (0.1 * RA + (w + 0.4) / (w + 2) * 8 * FA) / (1 + gain * (RA + FA))).max())

    common = ["A", f"exp(-{delay}*s)"] if delay else ["A"]
    split = [each for each in common if random.random() < 0.3]
    kept = [each for each in common if each not in split]
    weights = {"weight": _bracketed(random, [["0.1", "R", *kept], ["W", "F", *kept]])}
    weights["input_weight"] = "*".join(split) or "1"
    plant, kind = f"(R + F)*{'*'.join(common)}", str(random.choice(["additive", "block"]))
    systems = {"R": "1/(s + 0.5)", "F": f"0.3/(s^2 + 0.3*s + {mode}^2)", "A": f"1/({lag}*s + 1)"}
    spec = {
        "sample_time": 1,
        "systems": systems | {"W": "8*(s + 0.4)/(s + 2)"},
        "plant": f"{plant} + D" if kind == "block" else plant,
        "controller": gain,
        "uncertainty": {"D": {"kind": kind, **weights}},
    }
    return Trial(spec, {"check": "robust_stability"}, truth, "max", 1e-5)


FAMILIES: list[Callable[[Random], Trial]] = [
    delay_margin_through_a_hold,
    worst_delay_margin_through_a_hold,
    delay_margin_of_a_neutral_loop,
    cover_in_a_sampled_loop,
    brackets_beside_a_block,
]
