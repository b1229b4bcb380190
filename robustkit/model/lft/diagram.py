"""Block diagrams: one equation for each signal, closed into one LFT with no mode lost."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Exact
from robustkit.model.formula.measured import Measurement
from robustkit.model.formula.rewriting import substituted
from robustkit.model.formula.tree import Formula, grid, identity
from robustkit.model.formula.unknowns import Unknown
from robustkit.model.lft import algebra as lft
from robustkit.model.lft.algebra import LFT
from robustkit.model.lft.descriptor import Split, split
from robustkit.model.lft.graphs import cycles
from robustkit.model.lft.realise import Realised, realise

Channel = tuple[str, int]  # a signal, and an entry of it counting from 0


@dataclass(frozen=True, eq=False)
class Equation:
    """signal = model · (the sources, stacked). `label` is what the user calls the model."""

    signal: str
    model: Formula
    sources: tuple[str, ...]
    label: str = ""


class EquationError(ModelError):
    """A fault that lies in particular equations."""

    def __init__(self, equations: Sequence[Equation], message: str) -> None:
        super().__init__(message)
        self.equations = equations


class AlgebraicLoop(EquationError):
    """A loop of direct feedthrough whose gain is exactly one."""


class ImproperLoop(EquationError):
    """A derivative inside a loop that does not roll off."""


@dataclass(frozen=True)
class Path:
    """The closed-loop map from some input channels to some signal channels, times a sign."""

    sources: tuple[Channel, ...]
    targets: tuple[Channel, ...]
    sign: int = 1


@dataclass(frozen=True, eq=False)
class Diagram:
    equations: tuple[Equation, ...]
    inputs: tuple[str, ...]
    sizes: Mapping[str, int]

    @cached_property
    def signals(self) -> tuple[str, ...]:
        return (*(equation.signal for equation in self.equations), *self.inputs)

    @cached_property
    def unknowns(self) -> frozenset[Unknown]:
        return frozenset().union(*(equation.model.unknowns for equation in self.equations))

    @cached_property
    def uncertainties(self) -> frozenset[Unknown]:
        return frozenset().union(*(equation.model.uncertainties for equation in self.equations))

    @cached_property
    def measurements(self) -> frozenset[Measurement]:
        return frozenset().union(*(equation.model.measurements for equation in self.equations))

    @cached_property
    def looped(self) -> frozenset[str]:
        """The signals that feed back to themselves."""
        feeds = np.array([[source.signal in each.sources for source in self.equations] for each in self.equations])
        return frozenset(each.signal for each, looped in zip(self.equations, cycles(feeds), strict=True) if looped)

    def scaling(self, signal: str, gain: Formula) -> "Diagram":
        """The diagram with `signal` multiplied by `gain` on its way to everything that reads it."""
        before = f"{signal}-"
        renamed = tuple(replace(each, signal=before) if each.signal == signal else each for each in self.equations)
        return Diagram(
            (*renamed, Equation(signal, gain, (before,))), self.inputs, {**self.sizes, before: self.sizes[signal]}
        )

    def injecting(self, signal: str) -> tuple["Diagram", str]:
        """The diagram with one more input, which is added to `signal`, and that input's name."""
        name, size = f"{signal}+", self.sizes[signal]
        *others, last = (scaled := self.scaling(signal, identity(size))).equations
        total = Equation(signal, grid([[identity(size), identity(size)]]), (*last.sources, name))
        return Diagram((*others, total), (*self.inputs, name), {**scaled.sizes, name: size}), name

    def channels(self, *signals: str) -> tuple[Channel, ...]:
        return tuple((signal, index) for signal in signals for index in range(self.sizes[signal]))

    def selector(self, channels: Sequence[Channel], among: Sequence[str]) -> Exact:
        """The matrix that picks `channels` out of the stacked signals `among`."""
        positions = {channel: number for number, channel in enumerate(self.channels(*among))}
        matrix = exact.zeros(len(channels), len(positions))
        matrix[np.arange(len(channels)), [positions[channel] for channel in channels]] = exact.ONE
        return matrix

    def at(self, values: Mapping[Unknown, Formula]) -> "Diagram":
        """The diagram with its unknowns at `values`, and at their nominal values where none is given."""
        equations = []
        for equation in self.equations:
            try:
                equations.append(replace(equation, model=substituted(equation.model, values)))
            except ModelError as error:
                raise EquationError([equation], str(error)) from error
        return replace(self, equations=tuple(equations))


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """A diagram solved for all its signals. `form` maps the inputs to every signal that an equation defines."""

    diagram: Diagram
    form: Split
    models: Mapping[Equation, Realised]

    @cached_property
    def _system(self) -> LFT:
        return lft.stacked(self.form.joined(), lft.constant(exact.eye(self.form.proper.shape[1])))

    def path(self, path: Path) -> LFT:
        diagram = self.diagram
        left = path.sign * diagram.selector(path.targets, diagram.signals)
        return self._system.mapped(left, diagram.selector(path.sources, diagram.inputs).T)

    def interior(self) -> Split:
        """The loop with no inputs or outputs: the M that the unknowns see."""
        rows, columns = self.form.proper.shape
        excess = [term[: len(term) - rows, : term.shape[1] - columns] for term in self.form.excess]
        return Split(self.form.proper.without_signals().arranged(), tuple(excess) if any(map(np.any, excess)) else ())


def close(diagram: Diagram) -> ClosedLoop:
    """Solve the diagram for all its signals, as one exact LFT from its inputs.

    Each equation is realised on its own, so nothing cancels between two of them, and the poles of the result decide
    internal stability. Raises an EquationError that names the equations at fault if the loop is ill-posed.
    """
    models = {}
    for equation in diagram.equations:
        try:
            models[equation] = realise(equation.model)
        except ModelError as error:
            raise EquationError([equation], str(error)) from error
    form = solved_diagram(diagram, models)
    if form is None:
        raise _ill_posed(diagram, models)
    return ClosedLoop(diagram, form, models)


def solved_diagram(diagram: Diagram, models: Mapping[Equation, Realised]) -> Split | None:
    """None unless the signals are determined and the loop has just the modes of its parts."""
    sources = [channel for equation in models for channel in diagram.channels(*equation.sources)]
    gains = lft.diagonal(*(model.system for model in models.values())).mapped(
        right=diagram.selector(sources, diagram.signals)
    )
    own = diagram.selector(diagram.channels(*(equation.signal for equation in models)), diagram.signals)
    form = split(lft.solved(lft.total(gains, lft.constant(-own))))
    return form if form and form.proper.order == sum(model.order for model in models.values()) else None


def _ill_posed(diagram: Diagram, models: Mapping[Equation, Realised]) -> EquationError:
    """Name a smallest set of equations that cannot be solved."""

    def fails(equations: list[Equation]) -> bool:
        inputs = [signal for signal in diagram.signals if signal not in {equation.signal for equation in equations}]
        part = Diagram(tuple(equations), tuple(inputs), diagram.sizes)
        return bool(equations) and solved_diagram(part, {equation: models[equation] for equation in equations}) is None

    culprits = [equation for equation in diagram.equations if equation.signal in diagram.looped]
    for equation in list(culprits):
        rest = [other for other in culprits if other is not equation]
        culprits = rest if fails(rest) else culprits
    names = ", ".join(equation.signal for equation in culprits)
    improper = [equation for equation in culprits if not models[equation].proper]
    if improper:
        return ImproperLoop(improper, f"the loop through {names} is improper: a derivative in it is not rolled off.")
    return AlgebraicLoop(culprits, f"the algebraic loop through {names} is ill-posed: its direct gain is exactly 1.")
