"""A closed discrete loop on the frequency axis."""

from dataclasses import replace

from robustkit.model.exact import rational
from robustkit.model.exact.matrices import Polynomial
from robustkit.model.formula import rewriting
from robustkit.model.formula.tree import Fixed, Formula, Realisation
from robustkit.model.lft.descriptor import Split
from robustkit.model.lft.diagram import ClosedLoop, solved_diagram
from robustkit.model.lft.realise import Realised, realise
from robustkit.model.time.large import costly_blocks
from robustkit.model.time.timebase import Timebase

_CLUSTER = 10**5  # a polynomial's coefficients over its value at z = 1. Its canonical form loses as many digits


def loop_on_axis(loop: ClosedLoop, timebase: Timebase) -> ClosedLoop:
    """A stable loop in the variable whose imaginary axis is frequency: s, or the bilinear transform of z.

    Two kinds of loop are transformed model by model, and closed again. A transfer function whose poles cluster at
    z = 1 then gets its canonical form in the new variable, where they lie apart. And the rounding of a large dense
    model leaves the small ones exact, and with them the zeros that their poles give to the closed loop.
    """
    if not timebase.discrete:
        return loop
    apart = any(_has_a_cluster(equation.model) for equation in loop.models) or costly_blocks(loop.form.proper.A)
    if apart and all(model.proper for model in loop.models.values()):
        models = {equation: _model_on_axis(equation.model, model, timebase) for equation, model in loop.models.items()}
        if form := solved_diagram(loop.diagram, models):
            return replace(loop, form=form)
    return replace(loop, form=timebase.system_on_axis(loop.form))


def _has_a_cluster(formula: Formula) -> bool:
    nodes = list(rewriting.walk(formula))
    if formula.measurements or any(isinstance(node, Realisation) and node.unknowns for node in nodes):
        return False
    matrices = (node.matrix for node in nodes if isinstance(node, Fixed) and node.dynamic)
    return any(_cancels_at_one(rational.common_denominator(each)) for each in matrices)


def _cancels_at_one(polynomial: Polynomial) -> bool:
    """Roots at exactly z = 1 are left out of the value."""
    value = next(filter(None, polynomial(rational.polynomial([1, 1])).coeffs()))
    return bool(max(map(abs, polynomial.coeffs())) > _CLUSTER * abs(value))


def _model_on_axis(formula: Formula, model: Realised, timebase: Timebase) -> Realised:
    """It keeps the order of `model`. A pole at z = -1 goes to infinity, but the loop still has a mode for it."""
    if _has_a_cluster(formula):
        again = realise(timebase.on_axis(formula))
        if again.proper and (again.order, again.system.repeats) == (model.order, model.system.repeats):
            return replace(model, system=again.system)
    form = timebase.system_on_axis(Split(model.system))
    return replace(model, system=form.joined(), proper=not form.excess)
