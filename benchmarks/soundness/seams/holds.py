"""Blocks on one term of a held plant."""

import numpy as np

from benchmarks.soundness.families import Trial
from benchmarks.soundness.loops import Random, short


def block_on_a_held_term(random: Random) -> Trial:
    """The held a/(s + a) is (1 - p)/(z - p). W is taken at s = (2/T) (z - 1)/(z + 1), and T is 1."""
    a, b, size, corner = (float(short(random.uniform(*ends))) for ends in ((0.3, 1), (1.1, 2), (0.5, 4), (2, 9)))
    on_g = {"kind": "input_multiplicative", "applies_to": "G", "weight": "W"}
    plant, block = [
        ("G + F", on_g),
        ("[G, F]*[1; 1]", on_g),
        ("G*(1 + W*D) + F", {"kind": "block"}),
        ("[1, 1]*[G; F]", {"kind": "additive", "applies_to": "G", "weight": "W*G"}),
    ][random.integers(4)]
    systems = {"G": f"{a}/(s + {a})", "F": f"0.2*{b}/(s + {b})", "W": f"{size}*(s + 1)/(s + {corner})"}
    z = np.exp(1j * np.linspace(0, np.pi * (1 - 1e-9), 20_001))
    s, (G, F) = 2 * (z - 1) / (z + 1), ((1 - p) / (z - p) for p in np.exp([-a, -b]))
    truth = np.abs(size * (s + 1) / (s + corner) * G / (1 + G + 0.2 * F)).max()
    spec = {"sample_time": 1, "systems": systems, "plant": plant, "controller": 1, "uncertainty": {"D": block}}
    return Trial(spec, {"check": "robust_stability"}, float(truth), "max", 1e-6)


FAMILIES = [block_on_a_held_term]
