"""A random loop with given features: its text for the spec, and each of its members for the oracle."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import control
import numpy as np
from scipy import linalg

from benchmarks.soundness.crossed import systems
from benchmarks.soundness.crossed.features import DYNAMIC, KINDS, PARAMETRIC, Features, covers
from benchmarks.soundness.crossed.sets import Member, Parameter, UncertaintySet
from benchmarks.soundness.crossed.systems import System, emulated, side_by_side, static
from benchmarks.soundness.loops import Random, short

SIGNALS = {"u": "{controller}*(r - y)", "y": "{plant}*(u + di) + do"}
_MEASURED = (-2.5, 2.3, 80)  # the decades of a measured response, and its points in each
_LISTED_GAIN, _LISTED_LAG = 1.15, ((0.3, 1.0), (0.4, 1.0))  # what the two models of a cover multiply the plant by
_BRANCH_POLE = 2.0  # of the mode that a zero-nominal parameter switches on
_SLOW_STEP = 0.5  # about 12 samples in a period of the crossover, so that a hold is not just a lag


def between(random: Random, low: float, high: float) -> float:
    """A short decimal, uniform in its logarithm."""
    return float(short(math.exp(random.uniform(math.log(low), math.log(high)))))


def one_of(random: Random, *choices: Any) -> Any:
    return choices[random.integers(len(choices))]


@dataclass(frozen=True)
class Ratio:
    """Of two polynomials, highest power first."""

    top: tuple[float, ...]
    bottom: tuple[float, ...] = (1.0,)

    @cached_property
    def system(self) -> System:
        return systems.transfer(self.top, self.bottom)

    def times(self, factor: float) -> "Ratio":
        return replace(self, top=tuple(float(short(factor * c, 4)) for c in self.top))

    def text(self, x: str = "s") -> str:
        top, bottom = (
            " + ".join(f"({c!r})" + f"*{x}^{k}" * (k > 0) for k, c in enumerate(side[::-1]))
            for side in (self.top, self.bottom)
        )
        return f"(({top})/({bottom}))"


@dataclass(frozen=True)
class Loop:
    """The plant is c · coupling · diag(first/(x + pole) · delay, second), or its first entry alone.

    x is s, or (z - 1)/step for a plant in z. The constant c is what a scenario changes.
    """

    features: Features
    first: Ratio
    pole: float
    second: Ratio
    coupling: tuple[tuple[float, ...], ...]
    delay: float
    step: float
    crossover: float  # roughly
    controller: Ratio
    rule: str  # of `discretize`; or "z" for a controller that is written in z
    recipe: Mapping[str, Any]
    parameters: Mapping[str, Parameter]  # k, and the delay T
    site: str  # where k acts: input, output, pole, branch or controller
    kind: str  # how the block acts; "" if there is none
    weight: Ratio
    structure: str
    order: int  # of a cover's weight
    c: float = 1.0
    fitted: System | None = None  # the weight that robustkit printed for a cover

    @property
    def size(self) -> int:
        return len(self.coupling)

    @property
    def covered(self) -> bool:
        return self.features["uncertainty"] == "cover"

    @cached_property
    def set(self) -> UncertaintySet:
        structure = self.structure if self.kind and not self.covered else ""
        return UncertaintySet(self.parameters, structure, self.size, 2 * self.covered, self.step, self.crossover)

    def widened(self, factor: float) -> "Loop":
        parameters = {name: each.widened(factor) for name, each in self.parameters.items()}
        return replace(self, parameters=parameters, weight=self.weight.times(factor))

    # The oracle's side.

    def _k(self, member: Member, site: str) -> float:
        """The factor that k puts at a site. It is 1 at the nominal value."""
        if site != self.site:
            return 1.0
        nominal = self.parameters["k"].nominal
        return 1 + member.values.get("k", nominal) - nominal

    def _sampled(self, entry: System, late: float) -> System:
        if self.features["time"] == "held":
            return systems.held(entry, self.step, late)
        if self.step:
            return emulated(entry, self.step, "euler_forward") @ systems.samples_late(round(late / self.step))
        return entry @ systems.delay(late)

    @property
    def _in_z(self) -> bool:
        return self.features["time"] == "discrete" or bool(self.step and self.features["source"] == "data")

    def bare_plant(self, member: Member, added: tuple[float, ...] = (0.0, 0.0)) -> System:
        """Without its block. `added` is a further delay at each input."""
        entries = [self.first.system @ systems.transfer([1], [1, self.pole * self._k(member, "pole")])]
        if branch := self._k(member, "branch") - 1:
            entries[0] @= systems.transfer([1, _BRANCH_POLE + branch], [1, _BRANCH_POLE])
        entries += [self.second.system] * (self.size - 1)
        lag = systems.transfer(*_LISTED_LAG) if member.listed == 1 else static(1)
        late = member.values.get("T", self.delay) + added[0], added[1]
        if self._in_z:
            lag = emulated(lag, self.step, "euler_forward")
            entries = [self._sampled(entry, time) @ lag for entry, time in zip(entries, late, strict=False)]
        else:
            entries = [self._sampled(entry @ lag, time) for entry, time in zip(entries, late, strict=False)]
        left, right = (np.diag([self._k(member, site), 1][: self.size]) for site in ("output", "input"))
        gain = self.c * (_LISTED_GAIN if member.listed == 0 else 1)
        return side_by_side(entries).mapped(gain * left @ self.coupling, right)

    def plant(self, member: Member, added: tuple[float, ...] = (0.0, 0.0)) -> System:
        G, identity = self.bare_plant(member, added), static(np.eye(self.size))
        if member.block is None:
            return G
        E = side_by_side([self.fitted or emulated(self.weight.system, self.step)] * self.size) @ member.block
        return {
            "additive": lambda: G + E,
            "input_multiplicative": lambda: G @ (identity + E),
            "output_multiplicative": lambda: (identity + E) @ G,
            "inverse_additive": lambda: G.fed_back(E),
            "inverse_input_multiplicative": lambda: G @ identity.fed_back(E),
            "inverse_output_multiplicative": lambda: identity.fed_back(E) @ G,
        }[self.kind]()

    def law(self, member: Member) -> System:
        return self._law.mapped(self._k(member, "controller") * np.eye(self.size), np.eye(self.size))

    @cached_property
    def _law(self) -> System:
        if self.recipe.get("design") == "lqg":
            return self._lqg()
        law = self.controller.system
        if self.recipe:
            ratio, frequency = math.tan(math.radians(45 + self.recipe["phase"] / 2)), self.recipe["frequency"]
            gain = self.recipe["gain"]
            law = systems.transfer([gain * ratio / frequency, gain], [1 / (ratio * frequency), 1])
        return side_by_side([emulated(law, self.step, "euler_forward" if self.rule == "z" else self.rule)] * self.size)

    def _lqg(self) -> System:
        """With the cost on the outputs and the noise on the inputs. A sampled observer predicts."""
        G = self.bare_plant(Member({} if self.step else {"T": 0.0}))
        A, B, C, identity = G.A, G.B, G.C, np.eye(self.size)

        def gain(A: Any, B: Any, Q: Any) -> Any:
            if not self.step:
                return B.T @ linalg.solve_continuous_are(A, B, Q, identity)
            X = linalg.solve_discrete_are(A, B, Q, identity)
            return np.linalg.solve(identity + B.T @ X @ B, B.T @ X @ A)

        F, L = gain(A, B, self.recipe["Q"] * C.T @ C), gain(A.T, C.T, self.recipe["process_noise"] * B @ B.T).T
        return systems.state_space(A - B @ F - L @ C, L, F, 0 * identity)

    # The spec's side.

    @property
    def _z(self) -> str:
        return f"((z - 1)/{self.step!r})"

    def _factor(self) -> str:
        return "k" if self.parameters["k"].nominal else "(1 + k)"

    def _model(self, delayed: bool = True, certain: bool = False) -> str:
        x = self._z if self.features["time"] == "discrete" else "s"
        pole = f"({self.pole!r})" + (f"*{self._factor()}" if self.site == "pole" else "")
        entry = f"{self.first.text(x)}/({x} + {pole})" + f"*(1 + k/({x} + {_BRANCH_POLE}))" * (self.site == "branch")
        if delayed and self.features["delay"] != "none":
            time = "T" if "T" in self.parameters and not certain else repr(self.delay)
            entry += f"*exp(-{time}*s)" if x == "s" else f"/z^{round(self.delay / self.step)}"
        if self.size == 1:
            return entry
        return f"[{'; '.join(', '.join(map(repr, row)) for row in self.coupling)}]*diag({entry}, {self.second.text(x)})"

    def _measured(self) -> Any:
        low, high, density = _MEASURED
        high = math.log10(math.pi / self.step) if self.step else high
        frequencies = np.logspace(low, high, int(density * (high - low)))
        nominal = replace(self, c=1.0).bare_plant(Member({"T": 0.0} if "T" in self.parameters else {}))
        response = nominal.at(np.exp(1j * frequencies * self.step) if self.step else 1j * frequencies)
        return control.frd(response.transpose(1, 2, 0), frequencies, dt=self.step)

    def _with_gains(self, model: str) -> str:
        factor = self.site and (self._factor() if self.size == 1 else f"diag({self._factor()}, 1)")
        return {"input": f"c*{model}*{factor}", "output": f"c*{factor}*{model}"}.get(self.site, f"c*{model}")

    def _controller(self) -> Any:
        if self.recipe.get("design") == "lqg" and not self.step and self.features["delay"] != "none":
            return {**self.recipe, "model": self._with_gains(f"({self._model(delayed=False)})")}
        law = self.controller.text(self._z if self.rule == "z" else "s") + "*eye(2)" * (self.size == 2)
        return dict(self.recipe) or (f"{self._factor()}*{law}" if self.site == "controller" else law)

    def _uncertainty(self, plant: str) -> dict[str, Any]:
        level = self.features["uncertainty"]
        if self.covered:
            if "T" in self.parameters:  # a listed model must be certain
                measured = self.features["source"] == "data"
                plant = plant.replace("T", repr(self.delay)) if measured else f"c*{self._model(certain=True)}"
            lag = Ratio(*_LISTED_LAG).text(self._z if self._in_z else "s")
            return {"kind": self.kind, "cover": [f"{_LISTED_GAIN}*{plant}", f"{plant}*{lag}"], "order": self.order}
        # A model in z takes a bare block only with a weight in z.
        x = f"(2*(z - 1)/({self.step!r}*(z + 1)))" if level == "block" and self._in_z else "s"
        entry = {"kind": self.kind, "weight": self.weight.text(x), "structure": self.structure}
        entry |= {"kind": "block", "size": [self.size] * 2} if level == "block" else {}
        return entry | ({"time_varying": True} if level == "varying block" else {})

    def sections(self) -> dict[str, Any]:
        """The spec, but for its requirements and scenarios."""
        features, level = self.features, self.features["uncertainty"]
        measured, plant = features["source"] == "data", self._with_gains("G")
        if measured and "T" in self.parameters:
            plant += "*exp(-T*s)" if self.size == 1 else "*diag(exp(-T*s), 1)"
        spec: dict[str, Any] = {
            "parameters": {"c": self.c} | {name: each.keys() for name, each in self.parameters.items()},
            "systems": {"G": self._measured() if measured else self._model()},
            "plant": plant + "*(1 + D)" * (level == "block"),
            "controller": self._controller(),
        }
        if level == "varying parameter":
            spec["parameters"]["k"]["time_varying"] = True
        if self.kind:
            spec["uncertainty"] = {"D": self._uncertainty(plant)}
        if self.step:
            spec["sample_time"] = self.step
            spec |= (
                {} if self.rule in ("z", "tustin") or self.recipe.get("design") == "lqg" else {"discretize": self.rule}
            )
        if features["form"] == "diagram":
            names = {"plant": "plant", "controller": "controller"}
            if not self.step and not self.recipe:  # nothing needs to know which is the plant
                names = {"plant": "P", "controller": "K"}
                spec["systems"] |= {name: spec.pop(part) for part, name in names.items()}
                if self.kind and level != "block":
                    spec["uncertainty"]["D"]["applies_to"] = "P"
            spec["inputs"] = ["r", "di", "do"]
            spec["signals"] = {name: text.format(**names) for name, text in SIGNALS.items()}
        return spec


def draw_parameter(random: Random, level: str) -> Parameter:
    width, other = between(random, 0.05, 0.4), between(random, 0.05, 0.4)
    if level == "zero-nominal":
        return Parameter(one_of(random, -width, -other, 0.0), 0.0, width)
    return Parameter(round(1 - (other if level == "off-centre" else width), 9), 1.0, round(1 + width, 9))


def _site(random: Random, features: Features) -> str:
    if features["uncertainty"] not in PARAMETRIC:
        return ""
    sites = ["input", "output", *["controller"] * (features["source"] != "recipe")]
    if features["source"] != "data":
        sites += ["pole", *["branch", "branch"] * (features["uncertainty"] == "zero-nominal")]
    return one_of(random, *sites)


def _delay(random: Random, level: str, step: float) -> tuple[float, dict[str, Parameter]]:
    if level == "none":
        return 0.0, {}
    samples = int(random.integers(1, 3)) if level == "known" else round(random.uniform(0.1, 1.9), 2)
    time = round(samples * step, 9) if step else float(short(between(random, 0.1, 0.5), 1))
    if level != "uncertain":
        return time, {}
    if random.random() < 0.2:  # absent at the nominal values
        return 0.0, {"T": Parameter(0.0, 0.0, time)}
    width = round(time * one_of(random, 0.2, 0.4, 0.6), 9)
    return time, {"T": Parameter(round(time - width, 9), time, round(time + width, 9))}


def draw_loop(random: Random, features: Features) -> Loop:
    """It need not be stable, and its block's weight is still to be scaled."""
    level, size, measured = features["uncertainty"], int(features["size"][0]), features["source"] == "data"
    slow = [_SLOW_STEP] * 2 if covers(features) == "nominal" and not measured else []
    step = 0.0 if features["time"] == "continuous" else one_of(random, 0.05, 0.1, 0.2, *slow)
    crossover, site, fast = between(random, 0.5, 1.5), _site(random, features), between(random, 1.5, 4)
    first = one_of(
        random,
        Ratio((fast,), (1.0, fast)),
        Ratio((fast**2,), (1.0, float(short(2 * fast * random.uniform(0.45, 0.9))), float(short(fast**2)))).times(1),
        Ratio((-0.5, 3.0), (1.0, float(short(fast + 1)), fast)),  # with an unstable zero
    )
    pole = between(random, 0.1, 1)
    if not measured and level != "cover":
        pole = one_of(random, pole, pole, pole, float(short(-pole / 4)), pole if site == "pole" else 0.0)
    coupling = ((1.0,),) if size == 1 else ((1.0, between(random, 0.1, 0.5)), (-between(random, 0.1, 0.5), 1.0))
    integral, lead = float(short(crossover * random.uniform(0.15, 0.5))), float(short(1 / fast))
    shape = one_of(random, Ratio((1.0,)), Ratio((1.0, integral), (1.0, 0.0)), Ratio((lead, 1.0), (0.2, 1.0)))
    at = np.array([1j * crossover])
    gain = float(short(abs((at + pole) / (first.system @ shape.system).at(at)).item()))
    recipe: dict[str, Any] = {}
    if features["source"] == "recipe":
        weights = {"Q": between(random, 1, 10), "R": 1, "process_noise": between(random, 3, 30), "measurement_noise": 1}
        recipe = {"design": "lqg", **weights}
        if size == 1 and random.random() < 0.4:
            recipe = {"design": "lead", "phase": int(random.integers(10, 40)), "frequency": fast, "gain": gain}
    delay, delays = _delay(random, features["delay"], step)
    kind = level if level in KINDS else "input_multiplicative" if level == "block" else ""
    if level in DYNAMIC and not kind:
        kind = one_of(random, *(KINDS[1:3] if level == "cover" else KINDS))
    corner = between(random, 0.5, 5)
    top = (corner,) if kind == "additive" else (0.3, corner) if kind.startswith("inverse") else (3.0, corner)
    return Loop(
        features=features,
        first=first,
        pole=pole,
        second=Ratio((between(random, 1, 2),), (1.0, between(random, 2, 4), between(random, 0.6, 1.5))),
        coupling=coupling,
        delay=delay,
        step=step,
        crossover=crossover,
        controller=shape.times(gain),
        rule=one_of(random, "tustin", "tustin", "euler_backward", "zoh", "z" if step and not recipe else "tustin"),
        recipe=recipe,
        parameters=({"k": draw_parameter(random, level)} if site else {}) | delays,
        site=site,
        kind=kind,
        weight=Ratio(top, (1.0, corner)),
        order=int(random.random() < 0.15),  # a fit of any order above 0 takes seconds
        structure="full" if size == 1 or level == "cover" else one_of(random, "full", "full", "diagonal", "scalar"),
    )
