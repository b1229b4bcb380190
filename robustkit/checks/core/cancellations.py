"""Unstable modes that a model or a weight loses when an expression is reduced to its minimal realisation."""

from collections.abc import Iterator, Sequence

from robustkit.errors import ModelError
from robustkit.model.exact import rational, roots
from robustkit.model.formula import rewriting
from robustkit.model.formula import tree as f
from robustkit.model.formula.kinds import Parameter, elements
from robustkit.model.formula.tree import Fixed, Formula, Inverse, Realisation
from robustkit.model.lft import algebra as lft
from robustkit.model.lft.descriptor import determined
from robustkit.model.lft.holds import hold_count
from robustkit.model.lft.realise import Realised, fixed_modes, realise
from robustkit.model.lft.reduction import reduced_with_hidden
from robustkit.spec.requirements.requirement import Requirement
from robustkit.uncertain.loop_under_test import LoopUnderTest
from robustkit.uncertain.lost_modes import (
    MINIMAL_REALISATION,
    cancellations,
    cancels,
    cancels_with_delay,
    unstable_among,
)
from robustkit.uncertain.target import Target
from robustkit.wording import figures as wording


def cancellation_notes(subject: LoopUnderTest, requirements: Sequence[Requirement]) -> Iterator[str]:
    """A sentence for each place where a mode that is unstable, or may be so in the set, is left out."""
    found = [cancels(f"'{label}'", lost) for label, lost in cancellations(subject).items()]
    for written, model in zip(subject.uncertain.diagram.equations, subject.loop.models.values(), strict=True):
        found += _moving_modes(f"'{written.label}'", written.model, model)
        found += _around_blocks(written.model, model)
    found += [
        f"In '{equation.label}' a pole at 0 that only delays cancel is taken as part of a hold, and is left out."
        for equation, model in subject.loop.models.items()
        if hold_count(equation.model, model.system)
    ]
    for requirement in requirements:
        if requirement.target:
            found += _in_weights(requirement.name, requirement.target, subject)
    yield from dict.fromkeys(found)


def _moving_modes(place: str, formula: Formula, nominal: Realised) -> Iterator[str]:
    """A mode that cancels for all values of a parameter can be stable at the nominal one, and unstable at others."""
    if nominal.cancelled_with_delay:
        yield cancels_with_delay(place)
    parameters = [unknown for unknown in formula.unknowns if isinstance(unknown, Parameter)]
    if not (parameters and nominal.cancelled):
        return
    try:
        other = realise(rewriting.substituted(formula, rewriting.generic_point(parameters)))
    except ModelError as error:
        yield f"In {place} a pole cancels, and may be unstable at other values of the parameters, where {error}"
        return
    if other.cancelled - nominal.cancelled:
        yield (
            f"In {place} a pole that moves with the parameters cancels for all their values, and is left out "
            f"even where it is unstable: {MINIMAL_REALISATION}"
        )


def _around_blocks(formula: Formula, nominal: Realised) -> Iterator[str]:
    """What cancels in the weights of a block, or against the model. The nominal model, where it is zero, has none."""
    terms: list[Formula] = []

    def collect(node: Formula) -> Formula | None:
        if rewriting.vanishes(node):
            terms.append(node)
            return node
        return None if node.unknowns else node

    rewriting.rewritten(formula, collect)
    suspects = [term for term in terms if any(map(_may_be_unstable, rewriting.walk(term)))]
    reported = frozenset[f.Cancelled]()
    for term in [*suspects, formula] if suspects else []:
        cancelled = realise(rewriting.substituted(term, rewriting.generic_member(term.uncertainties))).cancelled
        if lost := unstable_among(cancelled - reported - nominal.cancelled if term is formula else cancelled):
            blocks = (each for each in elements(term.unknowns) if each.is_nominally_zero)
            names = wording.listing(list(dict.fromkeys(f"'{block.declared_name}'" for block in blocks)))
            yield cancels(f"the weights of {names}", lost)
        reported |= cancelled


def _may_be_unstable(node: Formula) -> bool:
    """Whether it can bring in an unstable pole. Few weights do, which spares multiplying them out."""
    if not isinstance(node, Fixed):
        return node.dynamic and isinstance(node, Inverse | Realisation)
    poles = roots.factors(rational.common_denominator(node.matrix))
    return bool(unstable_among(node.cancelled | {(node.variable, factor) for factor in poles}))


def _in_weights(name: str, target: Target, subject: LoopUnderTest) -> Iterator[str]:
    """The modes that a requirement's weights lose, or its open-loop map, which is one expression with its weights."""
    if any(target.system is subject.uncertain.models.get(part) for part in ("plant", "controller")):
        return  # the loop's own notes cover it
    models = [(formula, realise(subject.known(formula))) for formula in target.formulas if _had_poles(formula)]
    place = f"the weights of '{name}'" if target.closed else f"{target.name} of '{name}'"
    reported = frozenset().union(*(part.cancelled for part in subject.loop.models.values() if not target.closed))
    for formula, model in models:
        if lost := unstable_among(model.cancelled - reported):
            yield cancels(place, lost)
        yield from _moving_modes(place, formula, model)
        if target.closed:
            yield from _unstable_weight(name, model, formula.variable)


def _had_poles(formula: f.Formula) -> bool:
    """Also if they all cancelled, as in (s - 2)/(s - 2)."""
    return formula.dynamic or any(isinstance(node, f.Fixed) and node.cancelled for node in rewriting.walk(formula))


def _unstable_weight(name: str, weight: Realised, variable: f.Variable | None) -> Iterator[str]:
    """A weight's poles count only where the weighted map has them. That is expected of an integrator alone."""
    visible, hidden = reduced_with_hidden(determined(weight.system).proper)
    poles = [root.value for root in roots.roots(fixed_modes(visible), variable == "z") if root.side > 0]
    if hidden:
        poles += unstable_among((variable, factor) for factor in roots.factors(fixed_modes(lft.diagonal(*hidden))))
    if poles:
        yield (
            f"A weight of '{name}' has an unstable pole at {wording.poles(poles)}. It is left out of the gain "
            "wherever it is hidden, or the loop cancels it."
        )
