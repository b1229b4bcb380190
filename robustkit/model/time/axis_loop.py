"""A closed discrete loop on the frequency axis."""

from dataclasses import replace

from robustkit.model.lft.descriptor import Split
from robustkit.model.lft.diagram import ClosedLoop, solved_diagram
from robustkit.model.time.large import costly_blocks
from robustkit.model.time.timebase import Timebase


def loop_on_axis(loop: ClosedLoop, timebase: Timebase) -> ClosedLoop:
    """A stable loop in the variable whose imaginary axis is frequency: s, or the bilinear transform of z.

    The transform of a large block is rounded. So a large loop is transformed model by model and closed again, which
    keeps its small models exact, and with them the zeros that their poles give to the closed loop.
    """
    if not timebase.discrete:
        return loop
    if costly_blocks(loop.form.proper.A) and all(model.proper for model in loop.models.values()):
        forms = {equation: timebase.system_on_axis(Split(model.system)) for equation, model in loop.models.items()}
        # A pole of a model at z = -1 goes to infinity, and the loop has a mode for it.
        models = {
            equation: replace(model, system=forms[equation].joined(), proper=not forms[equation].excess)
            for equation, model in loop.models.items()
        }
        if form := solved_diagram(loop.diagram, models):
            return replace(loop, form=form)
    return replace(loop, form=timebase.system_on_axis(loop.form))
