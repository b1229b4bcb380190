"""One member's loop, with what the estimates share: its candidate poles and a sweep of frequencies."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from robustkit.reference.algebra import tree as t
from robustkit.reference.algebra.poles import (
    away_from_zero,
    hidden_unstable_modes,
    modes,
    own_frequencies,
    unstable_poles,
)
from robustkit.reference.algebra.response import response
from robustkit.reference.algebra.tree import Array, Delay, Gain, Measured, Model, Ratio, System
from robustkit.reference.errors import NoOpinion
from robustkit.reference.loop import Loop, loop_of
from robustkit.reference.member import Member, Values, nominal
from robustkit.reference.spec import ReferenceSpec

NOMINAL = Values()
_JITTER = 1e-12  # relative, of each number: far above rounding, and far below any tolerance
_POINTS_A_DECADE, _DENSER = 6, 20
_BEYOND = np.array([1e-8, 1e-5, 1e-3, 1e3, 1e5, 1e8])  # points this far past the loop's own frequencies
_LIGHT = 0.3  # a mode with less damping gets points of its own
_MOST_RESONANCES = 40
_AT_INFINITY = 1e-3  # of 1/z. A factor that is not causal by itself has a pole there, which is none of the loop
_LARGE = 60  # states
_BOUNDARY = 1e-6  # of its size: a candidate this close to the axis may lie on either side


class MemberLoop:
    """With a `seed`, every number is moved in its twelfth digit and the sweep is denser.

    What such a twin does not show as well may come from rounding or from the sweep, and counts for nothing.
    """

    def __init__(self, spec: ReferenceSpec, values: Values, seed: int | None = None) -> None:
        self.spec, self.values, self._seed = spec, values, seed
        self.member = nominal(spec) if values is NOMINAL else Member(spec, values)
        self.step = self.member.step
        self._random = None if seed is None else np.random.default_rng(seed)
        self._moved: dict[Model, Model] = {}

    @staticmethod
    def of(spec: ReferenceSpec, values: Values = NOMINAL) -> "MemberLoop":
        return spec.remembered(values, lambda: MemberLoop(spec, values))

    @cached_property
    def twins(self) -> list["MemberLoop"]:
        return [MemberLoop(self.spec, self.values, seed) for seed in (1, 2)]

    def with_values(self, values: Values) -> "MemberLoop":
        return MemberLoop(self.spec, values, self._seed)

    @cached_property
    def loop(self) -> Loop:
        return loop_of(self.member)

    def seen(self, model: Model) -> Model:
        """The model itself, or for a twin with its numbers moved."""
        if (random := self._random) is None:
            return model

        def rule(node: Model) -> Model | None:
            names = {Gain: ["value"], Ratio: ["top", "bottom"], System: list("ABCD")}.get(type(node), [])
            parts = {name: getattr(node, name) for name in names}
            moved = {name: X * (1 + _JITTER * random.uniform(-1, 1, X.shape)) for name, X in parts.items()}
            return replace(node, **moved) if moved else None

        return t.rewritten(model, rule, self._moved)

    def at(self, model: Model, frequencies: Array) -> Array:
        return response(self.seen(model), 1j * frequencies)

    @cached_property
    def _nodes(self) -> list[Model]:
        return list(self.loop.H.walk())

    @cached_property
    def _own(self) -> Array:
        return own_frequencies(self.loop.H)

    @cached_property
    def delayed(self) -> bool:
        return any(isinstance(node, Delay) for node in self._nodes)

    @cached_property
    def measured(self) -> bool:
        return any(isinstance(node, Measured) for node in self._nodes)

    @cached_property
    def large(self) -> bool:
        return sum(len(node.A) for node in self._nodes if isinstance(node, System)) > _LARGE

    @cached_property
    def candidates(self) -> Array:
        """Every pole of the closed loop is among them, unless it has delays."""
        return modes(self.seen(self.loop.closed))

    @cached_property
    def unstable(self) -> Array:
        """Poles right of the axis that are confirmed."""
        if not (self.candidates.real > 0).any():
            return self.candidates[:0]
        finite = self.candidates[np.abs(1 - self.candidates * self.step / 2) > _AT_INFINITY]
        found = unstable_poles(self.seen(self.loop.closed), finite)
        return found if len(found) else hidden_unstable_modes(self.loop.H)

    @property
    def may_be_unstable(self) -> bool:
        if self.measured or self.delayed:
            return True
        sizes = np.abs(self.candidates)
        at_nyquist = bool(self.step)  # a pole at z = -1 is at infinity, and so no candidate
        return (
            at_nyquist
            or len(away_from_zero(self.candidates)) < len(sizes)
            or bool((self.candidates.real > -_BOUNDARY * sizes).any())
        )

    @cached_property
    def speeds(self) -> Array:
        """Frequencies at which the loop is active. There is at least one."""
        found = self._own if self.measured or self.large else np.abs(away_from_zero(self.candidates))
        return found if len(found) else np.ones(1)

    def sweep(self, model: Model, band: tuple[float, float], marks: Array) -> Array:
        """Frequencies in the band, with its ends and the `marks`. On data they are the measured ones."""
        if points := [node.frequencies for node in model.walk() if isinstance(node, Measured)]:
            inside = points[0][(points[0] >= band[0]) & (points[0] <= band[1])]
            if not len(inside):
                raise NoOpinion("no measured point lies in its band")
            return np.array(inside)
        own = np.concatenate([own_frequencies(model, self._nodes), self._own, self.speeds])
        low, high, density = own.min(), own.max(), 1 if self._seed is None else _DENSER
        count = math.ceil(_POINTS_A_DECADE * density * (math.log10(high / low) + 2))
        found = [np.geomspace(low / 10, high * 10, count), low * _BEYOND[:3], high * _BEYOND[3:], marks, np.array(band)]
        if not self.measured and not (self.large and "candidates" not in vars(self)):
            poles = self.candidates if self._seed is None else np.r_[self.candidates, modes(self.loop.H)]
            light = poles[(poles.imag > 0) & (np.abs(poles.real) < _LIGHT * poles.imag)]
            light = light[np.argsort(np.abs(light.real))][: _MOST_RESONANCES * density]
            offsets = np.sinh(np.linspace(-1, 1, 2 * density + 1) * (1 if density == 1 else 4))
            found.append((light.imag[:, None] + light.real[:, None] * offsets).ravel())
        frequencies = np.unique(np.concatenate(found))
        inside = frequencies[(frequencies >= band[0]) & (frequencies <= band[1]) & np.isfinite(frequencies)]
        return np.array(inside if len(inside) else [high * _BEYOND[-1]])

    @property
    def words(self) -> str:
        """Such as "at m = 3.6, with 'drive' = -1"."""
        values = self.values
        if values.listed:
            return f"with model {values.listed[1] + 1} of the cover of '{values.listed[0]}'"
        numbers = ", ".join(f"{name} = {value:.10g}" for name, value in values.parameters.items())
        blocks = ", ".join(f"{name} = {_text(block, self.step)}" for name, block in values.blocks.items())
        return (
            " ".join(filter(None, [numbers and f"at {numbers}", blocks and f"with {blocks}"]))
            or "at the nominal values"
        )


def _text(block: Model, step: float) -> str:
    """As `--set` takes it."""

    def matrix(values: Array) -> str:
        text = "; ".join(", ".join(f"{entry:.10g}" for entry in line) for line in values)
        return text if values.size == 1 else f"[{text}]"

    if isinstance(block, Gain):
        return matrix(block.value)
    if isinstance(block, Ratio):
        return f"({block.top[0]:.10g}*s + {block.top[1]:.10g})/(s + {block.bottom[1]:.10g})"
    if isinstance(block, System):
        x = "z" if step else "s"
        return f"({matrix(block.C)}*inv({x} - {matrix(block.A)})*{matrix(block.B)} + {matrix(block.D)})"
    parts = [each.children[0] if isinstance(each, t.Sum) else each for each in block.children]
    return "*".join(_text(part, step) for part in parts)
