"""Confirms a perturbation by building the loop again with it, exactly, from the spec's own formulas.

Nothing here uses M or the LFT, so a fault in either cannot produce a fail.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from robustkit.analysis.gain import gain_at
from robustkit.checks.limits import Limits
from robustkit.checks.mdelta import MDelta
from robustkit.checks.result import Perturbation
from robustkit.checks.subject import Subject, unstable_cancellations
from robustkit.checks.targets import Target
from robustkit.errors import ModelError
from robustkit.model import exact, lft
from robustkit.model import formula as f
from robustkit.model.diagram import close
from robustkit.model.formula import Formula
from robustkit.model.members import Member, Recipe, Value, member, text
from robustkit.model.rational import TooComplex
from robustkit.model.realise import realise
from robustkit.model.rounding import rounded
from robustkit.model.statespace import StateSpace
from robustkit.model.unknowns import Dynamics, Parameter, Unknown
from robustkit.mu.lower import Witness


@dataclass(frozen=True, eq=False)
class Example:
    """A member of the scaled set, and what it was seen to do."""

    member: Member
    gain: float  # of the target, or infinite if the loop breaks; 0 if there is no target and it does not
    effect: str = ""  # how the loop breaks, if it does

    @property
    def size(self) -> float:
        return max((value.size for value in self.member.values()), default=0.0)

    def value(self, worst_case: bool) -> float:
        """The lower bound that it proves: on the worst-case gain, or else on mu."""
        if worst_case:
            return self.gain if self.size <= 1 else 0.0
        return min(self.gain, 1 / self.size if self.size else math.inf)


def tried(subject: Subject, target: Target | None, values: Member, frequency: float) -> Example:
    formulas = {unknown: value.formula for unknown, value in values.items()}
    try:
        loop = close(subject.spec.layout.diagram.at(formulas))
        found = subject.stability_of(loop)
        if found.unstable:
            return Example(values, math.inf, "unstable")
        lost, nominal = (sum(map(len, unstable_cancellations(each).values())) for each in (loop, subject.spec.nominal))
        if lost > nominal:
            return Example(values, math.inf, "left with an unstable mode that feedback cannot reach")
        if target is None or not found.stable:
            return Example(values, 0.0)
        weighted = target.at(formulas).on(loop)
    except TooComplex:
        return Example(values, 0.0)
    except ModelError:
        return Example(values, math.inf, "ill-posed")
    if target.unbounded_poles(weighted) or (weighted.form.excess and target.band[1] == math.inf):
        return Example(values, math.inf)
    return Example(values, gain_at(weighted.form, frequency))


def confirmed(
    subject: Subject,
    target: Target | None,
    form: MDelta,
    witnesses: Sequence[Witness],
    limits: Limits,
    tolerance: float,
    worst_case: bool,
) -> Example | None:
    """The best example that the witnesses lead to. Short decimals are tried first."""
    best: Example | None = None
    for witness in reversed(witnesses[-3:]):
        values = dict(zip(form.unknowns, witness.blocks, strict=False))
        for recipe, frequency, loss in _recipes(witness, form.M, tolerance, target):
            if best is not None and best.value(worst_case) >= witness.value * (1 - 2 * max(loss, tolerance / 25)):
                decided = limits.judge(best.value(worst_case), math.inf) == "fail"
                if decided or loss > tolerance / 10 or limits.judge(witness.value * (1 + 1e-8), math.inf) != "fail":
                    return best
            candidate = member(values, recipe)
            example = None if candidate is None else tried(subject, target, candidate, frequency)
            if example is not None and example.value(worst_case) > (best.value(worst_case) if best else 0):
                best = example
    return best


def _recipes(
    witness: Witness, M: StateSpace, tolerance: float, target: Target | None
) -> Iterator[tuple[Recipe, float, float]]:
    """Ways to make the witness exact, each with the frequency to test and the share of the bound that it gives up.

    A witness puts a pole on the axis only to rounding, so it is stretched a little. At 0 and infinity a
    real-rational block is real, so a complex one is matched at a frequency just inside.
    """
    slow, fast = M.span()
    is_complex = any(np.abs(block.imag).max() > 1e-9 * np.abs(block).max() for block in witness.blocks)
    near = {0.0: slow * 1e-6, math.inf: fast * 1e6}.get(witness.frequency, witness.frequency)
    frequency = float(np.clip(near, *target.band)) if is_complex and target else witness.frequency
    for loss in (tolerance / 25, tolerance * 1e-4, 1e-11, tolerance, 0.02, 0.2):
        for stretch in (1, 1 + loss, 1 - loss):
            yield Recipe(stretch, min(loss, tolerance) / 4, near), frequency, loss
        if witness.frequency == math.inf or not M.order:
            yield Recipe(1 + loss, min(loss, tolerance) / 4, near, turn=True), frequency, loss


def near_centre(subject: Subject, target: Target | None, unknowns: Sequence[Unknown]) -> Example | None:
    """An example that breaks the loop, or makes the gain infinite, at or very near the centre of the set."""
    random = np.random.default_rng(0)
    directions = [
        {u: random.uniform(0.5, 1, (u.rows, u.columns)) / max(u.rows, u.columns) for u in unknowns} for _ in range(2)
    ]
    for size in (0, 1e-3, -1e-3, 0.5, -0.5):
        for direction in directions:
            values = member({unknown: size * value for unknown, value in direction.items()}, Recipe(1, 1e-2, 1.0))
            example = None if values is None else tried(subject, target, values, 1.0)
            if example is not None and example.gain == math.inf:
                return example
    return None


def perturbation(subject: Subject, example: Example, form: MDelta | None) -> Perturbation:
    """The example as users get it: every parameter and block of the spec, by name."""
    unknowns = sorted(subject.spec.declared, key=lambda unknown: unknown.position)
    values = {unknown: example.member.get(unknown) or _nominal(unknown) for unknown in unknowns}
    parameters = {u.name: exact.to_float(f.number_of(values[u].formula)) for u in unknowns if isinstance(u, Parameter)}
    settings = {u.name: values[u].texts[0][0] for u in unknowns if isinstance(u, Parameter)}
    pieces: dict[str, dict[int, Value]] = {}
    for unknown in unknowns:
        if isinstance(unknown, Dynamics):
            pieces.setdefault(unknown.declared, {}).update(dict.fromkeys(unknown.entries, values[unknown]))
    blocks = {name: _system(f.diagonal([piece[k].formula for k in sorted(piece)])) for name, piece in pieces.items()}
    settings |= {name: _block_text([piece[k] for k in sorted(piece)]) for name, piece in pieces.items()}
    repeats = form.system.repeats if form else {}
    diagonal = tuple(system for u, count in repeats.items() for system in [_normalised(u, values)] * count)
    return Perturbation(example.size, parameters, settings, blocks, diagonal)


def _nominal(unknown: Unknown) -> Value:
    if isinstance(unknown, Parameter):
        return Value(f.scalar(unknown.nominal), 0.0, [[text(unknown.nominal)]])
    return Value(f.fixed(exact.zeros(unknown.rows, unknown.columns)), 0.0, [["0"] * unknown.columns] * unknown.rows)


def _system(formula: Formula) -> StateSpace:
    return rounded(realise(formula).system)


def _normalised(unknown: Unknown, values: Mapping[Unknown, Value]) -> StateSpace:
    formula = values[unknown].formula
    return (
        rounded(lft.constant(exact.scalar(unknown.delta(f.number_of(formula)))))
        if isinstance(unknown, Parameter)
        else _system(formula)
    )


def _block_text(pieces: list[Value]) -> str:
    texts = ["; ".join(", ".join(row) for row in piece.texts) for piece in pieces]
    if len(pieces) > 1:
        return f"diag({', '.join(texts)})"
    return texts[0] if pieces[0].formula.shape == f.SCALAR else f"[{texts[0]}]"
