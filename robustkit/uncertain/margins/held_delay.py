"""Where a delay that is added to a signal of a sampled loop meets the held plant, and the loop with it there."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from robustkit.analysis.frequency.aliasing import aliasing_bound
from robustkit.analysis.frequency.margins import Margin
from robustkit.analysis.frequency.sampled_delay import held_margin
from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Polynomial
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.kinds import Dynamics, Parameter
from robustkit.model.formula.tree import Fixed, Formula
from robustkit.model.formula.unknowns import ADDED, Group, Unknown
from robustkit.model.lft.diagram import Channel, Diagram, close
from robustkit.model.lft.quasi import quasi_matrix
from robustkit.model.time.fractional_delay import OpenPort, Port, without_origin
from robustkit.model.time.pinned_blocks import PinnedBlock, has_pins
from robustkit.model.time.sampling import discretised
from robustkit.model.time.timebase import Timebase
from robustkit.numerics.goal import Goal
from robustkit.uncertain.loop import HeldPlant, UncertainLoop
from robustkit.uncertain.loop_under_test import LoopUnderTest

_ONE = f.scalar(1)
_CHANGE = f.subtract(_ONE, f.invert(f.Z))  # of a signal from one sample to the next
_CHORD = exact.number("1.2338")  # (ωT)² / 2 ≤ π²/8 |z - 1|², up to the Nyquist frequency
_ROOT_12 = 3.47  # rounded up, which makes the weight in `shifts` larger
_FEW_SAMPLES = 4  # each costs a proof of its own


@dataclass(frozen=True)
class HeldPort:
    """A port of the held plant, in the equation of `signal`. Other equations may use the plant as a model."""

    signal: str
    port: Port

    def diagram(self, uncertain: UncertainLoop, plant: Formula) -> Diagram:
        """The loop's diagram with another plant there, inside the same uncertainty."""
        own, other = uncertain.diagram, _held(uncertain).diagram_with(plant)
        if other.signals != own.signals:
            raise ModelError("the diagram is laid out differently for this plant.")
        pairs = zip(own.equations, other.equations, strict=True)
        return replace(own, equations=tuple(new if new.signal == self.signal else old for old, new in pairs))

    def margin(self, subject: LoopUnderTest, goal: Goal) -> Margin | None:
        """The delay margin at this port, for any fraction of a sample, by the modified z-transform.

        None where blocks act in the midst of the plant, or the loop uses the port more than once.
        """
        plant, step = _held(subject.uncertain).model, subject.timebase.period
        blocks = [subject.known(f.leaf(unknown)) for unknown in plant.unknowns if unknown.is_nominally_zero]
        if has_pins(plant) or not all(
            isinstance(block, Fixed) and not block.dynamic and exact.is_zero(block.matrix) for block in blocks
        ):
            return None
        point = {unknown: value for unknown, value in subject.point.items() if not unknown.is_nominally_zero}
        try:
            opened = OpenPort.of(rewriting.substituted(plant, point), self.port, step)
            diagram = self.diagram(subject.uncertain, opened.held())
            interior = close(diagram.at(subject.point)).interior()
        except ModelError:
            return None
        lost = subject.uncertain.diagram.uncertainties - diagram.uncertainties - plant.uncertainties
        if lost & subject.point.keys():  # the block of a scalar plant that stands for several channels
            return None
        if interior.excess or interior.proper.repeats != {opened.column: 1}:
            return None
        seen = quasi_matrix(interior.proper.opened())
        factors = [-top.undelayed for row in seen.numerators for top in row]
        return held_margin(opened.loop(seen.denominator.undelayed, factors), subject.timebase.step, goal)

    def covering(self, uncertain: UncertainLoop, delay: float) -> Iterator[Diagram]:
        """Diagrams whose sets together hold, at each frequency, the loop with each delay up to `delay`.

        Where aliasing has no bound, it is that loop itself, whose uncertain delay no proof can start on.
        """
        plant, timebase = _held(uncertain).model, uncertain.timebase
        plain = all(isinstance(unknown, Parameter) and unknown.is_constant_gain for unknown in plant.uncertainties)
        bound = aliasing_bound(plant, delay, timebase.step) if plain else None
        if bound is None:
            yield self.diagram(uncertain, self.port.scaled(plant, rewriting.delay(_up_to(exact.number(delay)))))
            return
        errors, sizes = [], (bound if self.port.is_input else bound.T)[:, self.port.index]
        if sizes.any():  # a box of n entries lies inside the ball of √n times its sides
            sides = f.fixed(exact.from_floats(np.diag(sizes * math.sqrt(np.count_nonzero(sizes)))))
            if self.port.is_input:
                errors = [
                    (0, self.port.index, f.multiply(sides, f.multiply(_block("aliasing", len(sizes), 1), _CHANGE)))
                ]
            else:
                errors = [
                    (self.port.index, 0, f.multiply(f.multiply(_CHANGE, _block("aliasing", 1, len(sizes))), sides))
                ]
        held = discretised(plant, timebase, "zoh")
        for shift in shifts(delay, timebase, means_only=not errors):
            yield self.diagram(uncertain, f.placed(plant.shape, [(0, 0, self.port.scaled(held, shift)), *errors]))


def shifts(delay: float, timebase: Timebase, means_only: bool = False) -> Iterator[Formula]:
    """Uncertain factors that together hold each phase shift exp(-jωτ) for τ up to `delay`.

    With τ = (m + p) T they also hold the mean z^-m (1 - p + p/z), which is within p (1 - p) (ωT)² / 2 of that shift.
    Over a few samples each m gets that mean, with p real, and a disc for the rest unless `means_only`.
    A longer delay gets one disc round 1, whose weight is at least |exp(-jω delay) - 1| on the warped axis ν with either
    of two lags: 2 sin(x/2) ≤ x / √(1 + x²/12), and ω ≤ ν / √(1 + (ν T / 4)²).
    """
    samples = exact.number(delay) / timebase.period
    if samples > _FEW_SAMPLES:
        lag = f.add(_ONE, f.multiply(f.scalar(exact.number(max(delay / _ROOT_12, timebase.step / 4))), f.S))
        weight = timebase.in_loop(f.divide(f.multiply(f.scalar(exact.number(delay)), f.S), lag))
        yield f.add(_ONE, f.multiply(weight, _block("delay")))
        return
    for m in reversed(range(int(samples.ceil()))):  # the longest is the likeliest to fail
        most = min(samples - m, exact.ONE)
        share = _up_to(most)
        if not means_only:
            p = min(most, exact.ONE / 2)
            size = f.scalar(p * (1 - p) * _CHORD)
            share = f.add(share, f.multiply(f.multiply(size, _CHANGE), _block("delay")))
        yield f.multiply(f.power(f.Z, -m), f.subtract(_ONE, f.multiply(share, _CHANGE)))


def _up_to(high: exact.Number) -> Formula:
    return f.leaf(Parameter("delay", position=(Group.PARAMETERS, ADDED), nominal=exact.ZERO, low=exact.ZERO, high=high))


def _block(name: str, rows: int = 1, columns: int = 1) -> Formula:
    return f.leaf(Dynamics(name, rows, columns, position=(Group.BLOCKS, ADDED, name == "delay"), declared=name))


def _held(uncertain: UncertainLoop) -> HeldPlant:
    assert uncertain.held_plant is not None, "only a held plant has ports"
    return uncertain.held_plant


def ports_of(subject: LoopUnderTest, channel: Channel) -> list[HeldPort]:
    """The ports that the channel is in series with: a sample of delay at either gives the same poles."""
    blocks = tuple((unknown, value) for unknown, value in subject.point.items() if not unknown.is_memoryless)
    return _ports(subject.uncertain, channel, blocks)


@lru_cache(maxsize=16)
def _ports(uncertain: UncertainLoop, channel: Channel, blocks: tuple[tuple[Unknown, Formula], ...]) -> list[HeldPort]:
    if uncertain.held_plant is None:
        return []
    plant, (signal, index) = uncertain.held_plant.model, channel
    may_mix = plant.shape != f.SCALAR and (blocks or (uncertain.pinned and uncertain.held_plant.has_blocks))
    given = dict(blocks)
    bypassed = any(isinstance(each, PinnedBlock) or each in given for each in uncertain.held_plant.bypasses)
    # A block round the plant may mix its channels, or add a term that a delay in the hold does not reach.
    if signal in uncertain.held_plant.in_series and not (may_mix or bypassed):
        return [HeldPort("Pv", Port(signal in ("u", "v") or plant.shape == f.SCALAR, index))]
    diagram, late = uncertain.diagram, f.invert(f.Z)
    point = rewriting.generic_point(diagram.uncertainties) | given
    gains = Port(True, index).scaled(f.identity(diagram.sizes[signal]), late)
    sides = (True,) if plant.shape == f.SCALAR else (True, False)
    ports = [Port(side, k) for side in sides for k in range(plant.shape[side])]

    def poles(diagram: Diagram) -> Polynomial:
        return without_origin(exact.characteristic_polynomial(close(diagram.at(point)).form.proper.A))[0]

    try:
        wanted, held = poles(diagram.scaling(signal, gains)), discretised(plant, uncertain.timebase, "zoh")
        candidates = [HeldPort(user, port) for user in uncertain.held_plant.signals for port in ports]
        return [each for each in candidates if poles(each.diagram(uncertain, each.port.scaled(held, late))) == wanted]
    except ModelError:
        return []
