"""Weights that are unstable for some member or through a delay, and copies of a held plant in the weight of a block."""

import math

import numpy as np

from benchmarks.soundness.families import Trial
from benchmarks.soundness.loops import Random, short


def uncertain_weight_on_a_band(random: Random) -> Trial:
    """|S/(s + a)| for S = (s + 1)/(s + 2) falls with a, and above 2 rad/s with ω. For a < 0 it is infinite."""
    low, start = float(short(random.choice([-1, 1]) * random.uniform(0.05, 0.9))), float(short(random.uniform(2, 5)))
    spec = {"parameters": {"a": {"nominal": 1, "range": [low, 2]}}, "plant": "1/(s + 1)", "controller": 1}
    keys = [{"check": "worst_case_gain"}, {"check": "nominal_performance", "worst_case": True}][random.integers(2)]
    keys |= {"of": "S", str(random.choice(["weight", "input_weight"])): "1/(s + a)", "band": [start, 20]}
    s = 1j * start
    return Trial(spec, keys, abs((s + 1) / (s + 2) / (s + low)) if low > 0 else math.inf)


def delayed_loop_in_a_weight(random: Random) -> Trial:
    """s + k exp(-T s) is stable for k T < π/2, and for k T ≤ 1/2 its size is least at zero frequency."""
    T, stable = float(short(10 ** random.uniform(-1, 1))), random.random() < 0.5
    k = float(short((random.uniform(0.05, 0.45) if stable else random.uniform(1.7, 4)) / T))
    keys = {"check": "nominal_performance", "of": "T", "weight": f"1/(s + {k}*exp(-{T}*s))"}
    return Trial({"plant": "1/(s + 1)", "controller": 1}, keys, 1 / (2 * k) if stable else math.inf)


def copy_of_a_held_plant(random: Random) -> Trial:
    """The held a/(s + a) is (1 - p)/(z - p). Under the gain k, |T| peaks at z = 1 or z = -1."""
    step, size = float(short(10 ** random.uniform(-2, 0))), float(short(random.uniform(0.1, 0.9)))
    a = float(short(random.uniform(0.3, 2) / step))
    p = np.exp(-a * step)
    k = float(short(random.uniform(0.2, 0.9) * (1 + p) / (1 - p)))
    plant, block = [
        (f"G + {size}*G*D", {"kind": "block"}),
        (f"G*(1 + {size}*D)", {"kind": "block"}),
        ("G + D", {"kind": "block", "weight": f"{size}*G"}),
        ("1*G", {"kind": "additive", "applies_to": "G", "weight": f"{size}*G"}),
    ][random.integers(4)]
    spec = {"sample_time": step, "systems": {"G": f"{a}/(s + {a})"}, "uncertainty": {"D": block}}
    truth = size * k * (1 - p) / (1 - abs(p - k * (1 - p)))
    return Trial(spec | {"plant": plant, "controller": k}, {"check": "robust_stability"}, float(truth))


def copy_beside_a_weight(random: Random) -> Trial:
    """The held g/(s + a), stable or not, is b/(z - p). W is taken at s = (2/T) (z - 1)/(z + 1), and T is 1."""
    a, size, corner = (float(short(random.uniform(*ends))) for ends in ((-0.5, 1.5), (0.1, 0.9), (2, 9)))
    p, floor = np.exp(-a), float(short(random.uniform(0.01, 0.1)))
    g = float(short((p - random.uniform(-0.8, 0.1)) * a / (1 - p)))
    systems: dict[str, object] = {"G": f"{g}/(s + {a})", "W": f"{size}*(s + 1)/(s + {corner})"}
    term = f"W*G + {floor}"
    plant, block, more = [
        (f"G + ({term})*D", {"kind": "block"}, {}),
        ("G + D", {"kind": "block", "input_weight": term}, {}),
        ("G + V*D", {"kind": "block"}, {"V": [[term]]}),
        ("1*G", {"kind": "additive", "applies_to": "G", "weight": term}, {}),
        ("1*G", {"kind": "additive", "weight": "V"}, {"V": [["U"]], "U": term}),
    ][random.integers(5)]
    z = np.exp(1j * np.linspace(0, np.pi * (1 - 1e-9), 20_001))
    s, G = 2 * (z - 1) / (z + 1), g * (1 - p) / a / (z - p)
    truth = np.abs((size * (s + 1) / (s + corner) * G + floor) / (1 + G)).max()
    spec = {"sample_time": 1, "systems": systems | more, "plant": plant, "controller": 1, "uncertainty": {"D": block}}
    return Trial(spec, {"check": "robust_stability"}, float(truth), "max", 1e-6)


FAMILIES = [uncertain_weight_on_a_band, delayed_loop_in_a_weight, copy_of_a_held_plant, copy_beside_a_weight]
