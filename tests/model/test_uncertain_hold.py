"""The LFT of an uncertain hold against SciPy's exponential of each member."""

import numpy as np
import pytest
from scipy.linalg import expm

from robustkit.model.exact import matrices as exact
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.kinds import Parameter
from robustkit.model.lft.realise import realise
from robustkit.model.time.sampling import discretised
from robustkit.model.time.timebase import Timebase
from robustkit.model.time.uncertain_hold import Truncation, hold_orders, with_holds_approximated

STEP = 0.5


def number(value):
    return f.scalar(exact.number(value))


def parameter(name, low, nominal, high):
    values = {"low": exact.number(low), "nominal": exact.number(nominal), "high": exact.number(high)}
    return Parameter(name, position=(0, ord(name)), **values)


def held(A, B, C, D, delay, z):
    """The modified z-transform, from the exponential of [A B; 0 0]."""
    n, samples = len(A), np.ceil(delay / STEP)

    def integral(time):
        return expm(np.block([[A, B], [np.zeros((B.shape[1], n + B.shape[1]))]]) * time)[:n, n:]

    early = integral(samples * STEP - delay)
    return (C @ np.linalg.solve(z * np.eye(n) - expm(A * STEP), integral(STEP) + (z - 1) * early) + D) / z**samples


def resonance(w, c, k):
    """A mode, with k in the input, the output and the feedthrough."""
    return [[0, w, 0], [-1 * w, -1 * c * w, k * w], [k, c, 0.1 * k]]


def stiff(w, c, k):
    """A fast uncertain lag before a slow one, and an integrator."""
    return [[-400 * w, 0, 0, 400 * w], [k, -1 * c, 0, 0], [0, 1, 0, 0], [0, 1, c, 0]]


def spring(w, c, k):
    """The parameters act on the difference of the input and a state, and multiply each other."""
    return [[0, 1, 0], [-1 * k * w, -1 * k * c, k * w], [1, 0, 0]]


class Symbol:
    """Lets one function build a matrix of formulas and a matrix of floats."""

    def __init__(self, formula):
        self.formula = formula

    def __mul__(self, other):
        return Symbol(f.multiply(self.formula, as_formula(other)))

    __rmul__ = __mul__


def as_formula(entry):
    return entry.formula if isinstance(entry, Symbol) else number(entry)


def enclosure(system, deltas, z):
    """Centre and radius of a disc that holds the response for any remainder up to its stated size."""
    system = system.arranged()
    X, n = exact.to_floats(system.X), system.order
    remainder = [slot for slot in system.slots if isinstance(slot, Truncation)]
    k = len(system.slots) - len(remainder)
    delta = np.diag([1 / z] * n + [deltas[slot] for slot in system.slots[n:k]])
    M = X[k:, k:] + X[k:, :k] @ delta @ np.linalg.solve(np.eye(k) - X[:k, :k] @ delta, X[:k, k:])
    size = remainder[0].size(max(map(abs, deltas.values())))
    inner = size * np.linalg.norm(M[:-1, :-1], 2)
    radius = size * np.linalg.norm(M[-1, :-1]) * np.linalg.norm(M[:-1, -1]) / (1 - inner) if inner < 1 else np.inf
    return M[-1, -1], radius


@pytest.mark.parametrize(
    ("plant", "speed", "delay"),
    [
        (resonance, 1, 0),
        (resonance, 6.2, 0.2),  # at the Nyquist frequency
        (resonance, 17, 1),
        (stiff, 3, 0.7),
        (spring, 9, 0.35),
        (spring, 0.001, 0),
    ],
)
def test_each_member_lies_in_the_disc_of_the_remainder_which_shrinks(plant, speed, delay):
    ranges = [parameter("w", 0.95 * speed, speed, 1.05 * speed), parameter("c", 0.1, 0.2, 0.25)]
    ranges.append(parameter("k", 0.9, 1, 1.2))
    rows = plant(*(Symbol(f.leaf(each)) for each in ranges))
    model = f.realisation(f.grid([[as_formula(entry) for entry in row] for row in rows]), len(rows) - 1, "s")
    hold = discretised(f.multiply(model, rewriting.delay(number(delay))), Timebase(exact.number(STEP)), "zoh")
    widths = []
    for order in hold_orders([hold])[:2]:
        system = realise(with_holds_approximated(hold, order)).system
        random, shares = np.random.default_rng(0), []
        for _ in range(40):
            deltas = dict(zip(ranges, random.choice([-1, 1, 0.3], 3).tolist(), strict=True))
            X = np.array(plant(*(float(each.value(exact.number(deltas[each]))) for each in ranges)))
            z = np.exp(1j * random.uniform(0.01, np.pi))
            truth = held(X[:-1, :-1], X[:-1, -1:], X[-1:, :-1], X[-1:, -1:], delay, z).item()
            centre, radius = enclosure(system, deltas, z)
            assert abs(centre - truth) <= radius + 1e-11 * abs(truth)
            shares.append(radius / abs(truth))
        widths.append(np.median(shares))
    assert widths[1] < min(widths[0], 0.05)
