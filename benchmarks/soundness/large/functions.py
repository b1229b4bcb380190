"""Functions of an uncertain parameter, appendages that turn, and descriptor models of hundreds of states.

Each oracle scans the user's own parameter, or solves the tridiagonal equations from which the file was scrambled.
"""

import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy import io, sparse
from scipy.linalg import solve_banded
from scipy.optimize import brentq

from benchmarks.soundness.families import Trial
from benchmarks.soundness.loops import Random

Array = np.ndarray
_FARTHEST = 5  # the greatest share of the set that is scanned
_TERMS: dict[str, Callable[[Array], Array]] = {
    "sin(p)": np.sin,
    "cos(p)": np.cos,
    "cos(2*p + 40 deg)": lambda p: np.cos(2 * p + np.radians(40)),
    "sin(p/2)": lambda p: np.sin(p / 2),
    "tanh(p)": np.tanh,
    "atan(p)": np.arctan,
    "exp(p/2)": lambda p: np.exp(p / 2),
    "exp(-p)": lambda p: np.exp(-p),
    "sqrt(p + 4)": lambda p: np.sqrt(p + 4),
    "(p + 4)^(2/3)": lambda p: (p + 4) ** (2 / 3),
    "log(p + 5)": lambda p: np.log(p + 5),
    "sqrt(1 + p^2)": lambda p: np.sqrt(1 + p**2),
    "p": lambda p: p,
}


def _gain(random: Random) -> tuple[dict[str, Any], str, Callable[[Array], Array]]:
    """A parameter, a gain of one or two terms in it that is nominally 1, and that gain as a function of δ."""
    nominal, down = round(random.uniform(-1, 1), 2), round(random.uniform(0.2, 1.5), 2)
    up = down if random.random() < 0.6 else round(down * random.uniform(0.85, 1.2), 2)
    names = random.choice(list(_TERMS), random.integers(1, 3), replace=False)
    terms = [(round(random.uniform(0.4, 2) * random.choice([-1, 1]), 2), str(name)) for name in names]
    offset = round(1 - sum(k * float(_TERMS[name](np.array(nominal))) for k, name in terms), 3)

    def gain(delta: Array) -> Array:
        p = nominal + 2 * up * down * delta / (up + down - (up - down) * delta)
        with np.errstate(invalid="ignore"):
            return offset + sum(k * _TERMS[name](p) for k, name in terms)

    declared = {"nominal": nominal, "range": [round(nominal - down, 2), round(nominal + up, 2)]}
    return declared, " + ".join([str(offset), *(f"{k}*{name}" for k, name in terms)]), gain


def _first_share(room: Callable[[Array], Array]) -> float:
    """The least |δ| at which `room` is 0. Infinite if it has no value before that, or stays positive."""
    sizes = np.linspace(0, _FARTHEST, 20001)
    least = np.minimum(room(sizes), room(-sizes))
    k = int(np.argmax(~(least > 0)))
    if not least[k] <= 0:
        return np.inf
    return float(brentq(lambda size: min(room(np.array(size)), room(np.array(-size))), sizes[k - 1], sizes[k]))


def margin_through_a_function(random: Random) -> Trial:
    """Each loop is stable just while its gain g lies between two numbers that follow from Routh's or Jury's test."""
    pole = float(np.exp(-0.5))
    loops: list[tuple[dict[str, Any], float, float]] = [
        ({"plant": "g/(s + 1)^3", "controller": 3}, -1 / 3, 8 / 3),
        ({"plant": "1/(s + g)"}, 0, np.inf),
        ({"signals": {"y": "1/(s^2 + s)*g*(r - y)"}}, 0, np.inf),
        ({"plant": "g/(s + 1)", "controller": 2, "sample_time": 0.5}, -1 / 2, (1 + pole) / (1 - pole) / 2),
        ({"plant": "g*exp(-s)/s", "controller": 0.75}, 0, np.pi / 2 / 0.75),
    ]
    loop, low, high = loops[random.integers(len(loops))]
    while True:
        declared, text, gain = _gain(random)
        share = _first_share(lambda delta, gain=gain: np.minimum(gain(delta) - low, high - gain(delta)))
        if share < np.inf:
            spec = {"parameters": {"p": declared, "g": text}, **loop}
            return Trial(spec, {"check": "robust_stability", "tolerance": 0.02}, 1 / share)


def worst_gain_through_a_function(random: Random) -> Trial:
    """The peak gain of 1/(s + g) is 1/g. That holds too where g varies in time, for its least value."""
    while True:
        declared, text, gain = _gain(random)
        if (least := float(gain(np.linspace(-1, 1, 200001)).min())) > 0.1:
            spec = {"parameters": {"p": declared | {"time_varying": bool(random.random() < 0.2)}, "g": text}}
            requirement = {"check": "worst_case_gain", "of": "plant", "tolerance": 0.02}
            plant = {"A": "-g", "B": 1, "C": 1}
            return Trial(spec | {"plant": plant}, requirement, 1 / least, error=1e-7, may_stay_open=True)


def turning_appendage(random: Random) -> Trial:
    """Two axes of a hub under PD control, with an appendage of one bending mode that turns between them."""
    inertia, own = np.round(random.uniform(20, 80, 2)), np.round(random.uniform(5, 25, 2))
    w, damping, share = round(random.uniform(2, 8), 1), random.integers(2, 8) / 100, random.integers(3, 8) / 10
    participation, span = round(float(np.sqrt(share * own[0])), 2), int(random.choice([30, 100, 170, 180, 180, 400]))
    kp, kd = round(random.uniform(20, 60)), round(random.uniform(30, 90))

    def peaks(angles: Array, omega: Array) -> Array:
        s, (c, n) = 1j * omega[:, None, None, None], (np.cos(angles), np.sin(angles))
        R = np.moveaxis(np.array([[c, -n], [n, c]]), 2, 0)
        wing = np.diag(own) - np.diag([participation**2, 0]) * s**2 / (s**2 + 2 * damping * w * s + w**2)
        whole = s**2 * (np.diag(inertia) + R @ wing @ R.transpose(0, 2, 1)) + (kp + kd * s) * np.eye(2)
        return np.abs(np.linalg.inv(whole)[..., 0, 0])

    angles, omega = np.radians(np.linspace(-min(span, 180), min(span, 180), 145)), np.r_[0, np.geomspace(0.05, 30, 800)]
    for _ in range(4):
        table = peaks(angles, omega)
        i, k = np.unravel_index(table.argmax(), table.shape)
        omega, angles = (
            np.linspace(x[max(j - 1, 0)], x[min(j + 1, len(x) - 1)], 21) for x, j in ((omega, i), (angles, k))
        )
    spec = {
        "parameters": {"a": {"nominal": 0, "plus_minus": f"{span} deg"}},
        "systems": {
            "R": "[cos(a) -sin(a); sin(a) cos(a)]",
            "L": f"[{participation} 0]",
            "wing": f"diag({own[0]}, {own[1]}) - L'*L*s^2/(s^2 + 2*{damping}*{w}*s + {w}^2)",
        },
        "signals": {
            "acceleration": f"inv(diag({inertia[0]}, {inertia[1]}))*(torque - reaction)",
            "reaction": "R*wing*R'*acceleration",
            "rate": "acceleration/s",
            "angle": "rate/s",
            "torque": f"[1; 0]*d - {kp}*angle - {kd}*rate",
            "y": "angle(1)",
        },
    }
    requirement = {"check": "worst_case_gain", "from": "d", "to": "y", "tolerance": 0.02}
    return Trial(spec, requirement, float(table.max()), error=1e-5)


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    """It lives until the process ends, since a trial's files are read after its family has returned."""
    return tempfile.TemporaryDirectory()


def rod_in_descriptor_form(random: Random) -> Trial:
    """Finite elements for heat in a rod, some of them without capacity, with its cold end held by a multiplier.

    The file's rows and columns are shuffled and scaled. The gain margin of G is 1/|G| where its phase is first -180°.
    """
    n, seconds = int(random.integers(210, 500)), 10.0 ** random.integers(-9, 4)
    capacity = random.uniform(0.5, 2, n) * (random.random(n) > random.choice([0, 0.5])) / n
    conductance, sensor = random.uniform(0.5, 2, n) * n, int(n * random.uniform(0.3, 0.7))
    capacity[-1] = 1 / n

    def assembled(elements: Array, own: float, shared: float) -> Any:
        return sparse.diags_array(
            [shared * elements, own * (np.r_[elements, 0] + np.r_[0, elements]), shared * elements], offsets=[-1, 0, 1]
        ).tocsc()

    M, K = assembled(capacity, 1 / 3, 1 / 6), assembled(conductance, 1, -1)

    def response(omega: float) -> complex:
        matrix = (1j * omega * M + K)[1:, 1:]
        bands = np.array([np.r_[0, matrix.diagonal(1)], matrix.diagonal(), np.r_[matrix.diagonal(-1), 0]])
        return complex(solve_banded((1, 1), bands, np.eye(n)[-1])[sensor - 1])

    grid = np.geomspace(1, 1e5, 200)
    k = next(k for k, omega in enumerate(grid) if response(omega).imag > 0)
    margin = 1 / abs(response(brentq(lambda omega: response(omega).imag, grid[k - 1], grid[k], rtol=1e-14)))
    held = sparse.csc_array(np.eye(n + 1)[:1])
    E, A = sparse.block_diag([seconds * M, [[0]]]), sparse.block_array([[-K, held.T], [held, None]])
    left, right = (
        sparse.diags_array(10.0 ** random.integers(-3, 4, n + 2)).tocsr()[random.permutation(n + 2)] for _ in range(2)
    )
    B, C = left @ np.eye(n + 2)[:, [n]], np.eye(n + 2)[[sensor]] @ right
    path = Path(tempfile.mkdtemp(dir=_scratch().name)) / "rod.mat"
    io.savemat(path, {"E": left @ E @ right, "A": left @ A @ right, "B": B, "C": C})
    spec = {"plant": {"file": str(path)}, "controller": 1}
    return Trial(spec, {"check": "gain_margin"}, margin, "min", error=1e-8)


FAMILIES = [margin_through_a_function, worst_gain_through_a_function, turning_appendage, rod_in_descriptor_form]
