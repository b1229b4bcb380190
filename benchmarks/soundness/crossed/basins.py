"""A nonlinear loop whose region of attraction has a closed form."""

import math
from dataclasses import dataclass, replace
from typing import Any

from benchmarks.soundness.crossed.features import DYNAMIC, KINDS, PARAMETRIC, Features
from benchmarks.soundness.crossed.plants import SIGNALS, between, draw_parameter
from benchmarks.soundness.crossed.sets import Member, Parameter, UncertaintySet
from benchmarks.soundness.loops import Random


@dataclass(frozen=True)
class Basin:
    """Each state has x' = -a x + c k b x³ + u under u = -F x, and V is the sum of their squares.

    V' = 2 Σ (c k b x⁴ - (a + F) x²) is convex in the squares, so on a level set it is greatest on an axis.
    The level is therefore the least (a + F)/(c k b).
    """

    features: Features
    states: tuple[tuple[float, float], ...]  # a and b
    gain: float  # F, or the cost Q of an LQR with R = 1
    parameters: dict[str, Parameter]
    c: float = 1.0

    @property
    def set(self) -> UncertaintySet:
        return UncertaintySet(self.parameters)

    @property
    def lyapunov(self) -> str:
        return " + ".join(f"x{n}^2" for n in range(len(self.states)))

    def widened(self, factor: float) -> "Basin":
        return replace(self, parameters={name: each.widened(factor) for name, each in self.parameters.items()})

    def level(self, member: Member) -> float:
        k = 1 + sum(value - self.parameters[name].nominal for name, value in member.values.items())
        designed = self.features["source"] == "recipe"
        return min(
            (math.sqrt(a * a + self.gain) if designed else a + self.gain) / (self.c * k * b) for a, b in self.states
        )

    def sections(self) -> dict[str, Any]:
        features, level, size = self.features, self.features["uncertainty"], len(self.states)
        k = "1" if not self.parameters else "k" if self.parameters["k"].nominal else "(1 + k)"
        rates = {f"x{n}": f"-{a}*x{n} + c*{k}*{b}*x{n}^3 + u{n}" for n, (a, b) in enumerate(self.states)}
        plant = {"states": rates, "inputs": [f"u{n}" for n in range(size)], "operating_point": dict.fromkeys(rates, 0)}
        law = (
            {"design": "lqr", "Q": self.gain, "R": 1} if features["source"] == "recipe" else f"{self.gain}*eye({size})"
        )
        parameters: dict[str, Any] = {name: each.keys() for name, each in self.parameters.items()}
        spec: dict[str, Any] = {"parameters": {"c": self.c, **parameters}, "plant": plant, "controller": law}
        if level == "varying parameter":
            parameters["k"]["time_varying"] = True
        if level in DYNAMIC:
            kind = level if level in KINDS else "input_multiplicative"
            spec["uncertainty"] = {"D": {"kind": kind, "weight": 0.1, "time_varying": level == "varying block"}}
        if features["time"] != "continuous":
            spec["sample_time"] = 0.1
        if features["delay"] != "none":
            spec["parameters"]["T"] = {"nominal": 0.1, "percent": 20} if features["delay"] == "uncertain" else 0.1
            spec["controller"] = f"{self.gain}*eye({size})*exp(-T*s)"
        if features["form"] == "diagram":
            spec["signals"] = {
                name: text.format(plant="plant", controller="controller") for name, text in SIGNALS.items()
            }
        return spec


def draw_basin(random: Random, features: Features) -> Basin:
    states = tuple((between(random, 0.3, 3), between(random, 0.3, 3)) for _ in range(int(features["size"][0])))
    level = features["uncertainty"]
    return Basin(
        features, states, between(random, 0.3, 3), {"k": draw_parameter(random, level)} if level in PARAMETRIC else {}
    )
