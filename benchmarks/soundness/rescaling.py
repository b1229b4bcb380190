"""The same loops and requirements in other units. No verdict, and no bracket once scaled back, may depend on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import control
import numpy as np

Fields = dict[str, Any]


@dataclass(frozen=True)
class Units:
    """Each is a power of ten."""

    speed: int = 0  # all frequencies are multiplied by it
    gain: int = 0  # the plant is multiplied by it, and the controller divided
    weight: int = 0  # a requirement's weight is multiplied by it
    parameter: int = 0  # the uncertain parameter is typed this much larger, and divided by it where it is used

    def text(self, template: str) -> str:
        """In the template, S stands for s, M for the parameter, and G, F and W for the gain, speed and weight."""
        words = {"S": f"(s/1e{self.speed})", "M": f"(m/1e{self.parameter})"}
        words |= {"G": f"1e{self.gain}", "F": f"1e{self.speed}", "W": f"1e{self.weight}"}
        return template.translate(str.maketrans(words))

    def written(self, template: Any) -> Any:
        """Only texts that start with = are templates."""
        if isinstance(template, dict):
            return {key: self.written(value) for key, value in template.items()}
        if isinstance(template, list):
            return [self.written(value) for value in template]
        return self.text(template[1:]) if isinstance(template, str) and template.startswith("=") else template


def _mass(units: Units, **more: Any) -> Fields:
    return {"parameters": {"m": {"nominal": f"3e{units.parameter}", "percent": 20, **more}}}


_SERVO = {"plant": "=G*2/((M*S + 1)*(0.2*S + 1))", "controller": "=(3 + 2/S)/G"}
_ADDITIVE = {"uncertainty": {"d": {"kind": "additive", "weight": "=G*0.1*S/(S + 1)^2"}}}
_STATES = {
    "A": [["=-F/M", "=F*G"], ["=-F*0.2/G", "=-2*F"]],
    "B": [["=F*G", 0], ["=0.3*F", "=F"]],
    "C": [[1, 0], [0, "=G"]],
    "D": [[0, 0], [0, 0]],
}
_DIAGONAL = [["=(2 + 2/S)/G", 0], [0, "=(1 + 3/S)/G"]]


def _measured(units: Units) -> Fields:
    s = 1j * np.geomspace(1e-3, 1e3, 300)
    response = control.frd(10.0**units.gain * 2 / ((3 * s + 1) * (0.2 * s + 1)), s.imag * 10.0**units.speed)
    return {**_mass(units), **units.written(_SERVO | {"plant": "=P*M/3"}), "systems": {"P": response}}


def _nonlinear(units: Units) -> Fields:
    """x is in the units of the gain."""
    plant = {"states": {"x": "=F*(-x + M*x^3/G^2)"}, "operating_point": {"x": 0}}
    return {**_mass(units), "plant": units.written(plant)}


LOOPS: dict[str, Callable[[Units], Fields]] = {
    "servo": lambda units: _mass(units) | units.written(_SERVO | _ADDITIVE),
    "states": lambda units: _mass(units) | units.written({"plant": _STATES, "controller": _DIAGONAL}),
    "delayed": lambda units: _mass(units) | units.written(_SERVO | {"plant": _SERVO["plant"] + "*exp(-0.1*S)"}),
    "sampled": lambda units: _mass(units) | units.written(_SERVO | {"sample_time": "=0.05/F"}),
    "measured": _measured,
    "nonlinear": _nonlinear,
    "varying": lambda units: (
        _mass(units, time_varying=True) | units.written(_SERVO | {"plant": "=G*0.2/((S + 0.3)*(0.2*S + 1))*M"})
    ),
}


@dataclass(frozen=True)
class Asked:
    """A requirement without its limit, and the powers of the units by which its value is multiplied."""

    keys: Fields
    limit: str = "max"
    speed: float = 0
    gain: int = 0
    weight: int = 0

    def factor(self, units: Units, sampled: bool) -> float:
        speed = 0 if sampled and self.keys["check"] == "h2_norm" else self.speed  # a sum over the samples
        return float(10.0 ** (speed * units.speed + self.gain * units.gain + self.weight * units.weight))


_BAND = ["=2*F", "=30*F"]
_WEIGHTED = {"of": "PS", "weight": "=W*(S + 1)/(S + 3)"}
_MARGINS = {"gain_margin": 0, "phase_margin": 0, "disk_margin": 0, "delay_margin": -1, "damping": 0, "decay_rate": 1}

_BASIN = {"check": "region_of_attraction", "lyapunov": "=W*x^2"}

NOMINAL = {
    "poles": Asked({"check": "nominal_stability"}),
    "basin": Asked(_BASIN, "min", gain=2, weight=1),
    "undershoot": Asked({"check": "undershoot", "of": "CS"}),
    "peak": Asked({"check": "nominal_performance", **_WEIGHTED}, gain=1, weight=1),
    "peak on a band": Asked({"check": "nominal_performance", "of": "CS", "band": _BAND}, gain=-1),
    "least gain": Asked({"check": "loop_gain", "of": "plant", "band": _BAND}, "min", gain=1),
    "greatest gain": Asked({"check": "loop_gain", "band": _BAND}),
    "h2": Asked({"check": "h2_norm", **_WEIGHTED}, speed=0.5, gain=1, weight=1),
    **{name: Asked({"check": name}, "min", speed) for name, speed in _MARGINS.items()},
    "bandwidth": Asked({"check": "bandwidth"}, "min", 1),
    "crossover": Asked({"check": "crossover_frequency"}, "min", 1),
    "overshoot": Asked({"check": "overshoot"}),
    "overshoot of u": Asked({"check": "overshoot", "of": "CS"}),
    **{name: Asked({"check": name}, speed=-1) for name in ("rise_time", "peak_time", "settling_time")},
    "recovery": Asked({"check": "settling_time", "of": "PS"}, speed=-1),
    "ramp error": Asked({"check": "steady_state_error", "input": "ramp"}, speed=-1),
    "condition": Asked({"check": "condition_number", "band": _BAND}),
    "rga": Asked({"check": "rga_number", "at_frequency": "=2*F"}),
}
OVER_THE_SET = {
    "stability": Asked({"check": "robust_stability"}),
    "performance": Asked({"check": "robust_performance", "of": "PS", "weight": "=W/G", "input_weight": "=1/W"}),
    "worst gain": Asked({"check": "worst_case_gain", **_WEIGHTED}, gain=1, weight=1),
    "worst open loop": Asked({"check": "worst_case_gain", "of": "plant", "weight": "=S^3", "band": _BAND}, gain=1),
    "least peak": Asked({"check": "nominal_performance", **_WEIGHTED, "worst_case": True}, "min", gain=1, weight=1),
    "share": Asked({"check": "performance_margin", "of": "PS", "gain": "=0.5*G"}, "min"),
    **{f"worst {name}": Asked({"check": name, "worst_case": True}, "min", speed) for name, speed in _MARGINS.items()},
    "worst basin": Asked(_BASIN | {"worst_case": True}, "min", gain=2, weight=1),
    "searched": Asked({"check": "rise_time", "worst_case": "search"}, speed=-1),
}
