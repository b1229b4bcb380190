"""To and from python-control, which is imported only when an object is asked for."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from robustkit.errors import ModelError
from robustkit.model import exact, rational
from robustkit.model import formula as f
from robustkit.model.exact import Exact
from robustkit.model.formula import Formula, Variable
from robustkit.model.statespace import StateSpace


def from_object(model: object, step: float) -> Formula:
    """A NumPy array, or a python-control StateSpace or TransferFunction. `step` is the loop's sample time, or 0."""
    system: Any = model
    if isinstance(model, np.ndarray):
        if model.ndim > 2 or model.size == 0:
            raise ModelError(f"an array of shape {model.shape} is not a matrix. Give one with one or two axes.")
        return f.fixed(_exact(model))
    own = getattr(model, "dt", 0) or 0
    if own and not (step and (own is True or math.isclose(own, step, rel_tol=1e-12))):
        raise ModelError(f"it is a discrete-time system with dt = {own}. Give the spec that 'sample_time'.")
    variable: Variable = "z" if own else "s"
    if all(hasattr(model, name) for name in "ABCD"):
        return f.realisation(
            f.fixed(_exact(np.block([[system.A, system.B], [system.C, system.D]]))), len(system.A), variable
        )
    if hasattr(model, "num_list"):
        rows = zip(system.num_list, system.den_list, strict=True)
        return f.grid(
            [
                [
                    f.divide(_polynomial(top, variable), _polynomial(bottom, variable))
                    for top, bottom in zip(*row, strict=True)
                ]
                for row in rows
            ]
        )
    raise ModelError(
        f"an object of type {type(model).__name__} is not a model. "
        "Give an expression, a list, an array, or a python-control StateSpace or TransferFunction."
    )


def _exact(values: Any) -> Exact:
    array = np.atleast_2d(np.asarray(values))
    if array.dtype.kind not in "iufc" or np.imag(array).any():
        raise ModelError("it holds entries that are not real numbers. Give real matrices.")
    if not np.isfinite(array).all():
        raise ModelError("it holds a NaN or an infinite entry. Give finite numbers.")
    return exact.from_floats(array.real)


def _polynomial(coefficients: Any, variable: Variable) -> Formula:
    return f.scalar(rational.ratio(rational.polynomial(_exact(coefficients)[0, ::-1]), rational.UNIT), variable)


def to_control(system: StateSpace, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None) -> Any:
    import control

    names = {"inputs": list(inputs), "outputs": list(outputs)} if inputs and outputs else {}
    return control.ss(system.A, system.B, system.C, system.D, system.sample_time, **names)
