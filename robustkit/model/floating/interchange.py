"""To and from python-control, which is imported only when an object is asked for."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from robustkit.errors import ModelError
from robustkit.files.frequencies import rising
from robustkit.model.exact import rational
from robustkit.model.floating.validation import exact_matrix, measurement, require_sample_time, require_size
from robustkit.model.formula import tree as f
from robustkit.model.formula.tree import Formula, Variable
from robustkit.numerics.statespace import StateSpace


def from_object(model: object, step: float) -> Formula:
    """A NumPy array, or a python-control system or frequency response. `step` is the loop's sample time, or 0."""
    system: Any = model
    if isinstance(model, np.ndarray):
        if model.ndim > 2 or model.size == 0:
            raise ModelError(f"an array of shape {model.shape} is not a matrix. Give one with one or two axes.")
        return f.fixed(exact_matrix(model))
    own = getattr(model, "dt", 0) or 0
    if own:
        require_sample_time(-1 if own is True else float(own), step)
    if hasattr(model, "frdata"):
        if own is True:
            raise ModelError("with dt=True its frequencies may be in rad/s or in rad/sample. Give it its sample time.")
        order = rising(np.asarray(system.omega, dtype=float), lambda k: f"point {k + 1}")
        return measurement(system.name, system.omega[order], np.moveaxis(system.frdata, 2, 0)[order])
    if _lacks_time_base(model):
        raise ModelError(
            "it has dt=None, so it may be in s or in z. Give it dt=0 for continuous time, or its sample time."
        )
    variable: Variable = "z" if own else "s"
    if all(hasattr(model, name) for name in "ABCD"):
        require_size(len(system.A), *np.shape(system.D))
        return f.realisation(
            f.fixed(exact_matrix(np.block([[system.A, system.B], [system.C, system.D]]))), len(system.A), variable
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
        "Give an expression, a list, an array, or a python-control StateSpace, TransferFunction or FRD."
    )


def _lacks_time_base(model: Any) -> bool:
    """In python-control dt=None leaves the time base open, which suits only a static gain. In SciPy it means s."""
    if not hasattr(model, "isctime") or model.dt is not None:
        return False
    if hasattr(model, "num_list"):
        return any(len(entry) > 1 for row in (*model.num_list, *model.den_list) for entry in row)
    return bool(len(getattr(model, "A", ())))


def _polynomial(coefficients: Any, variable: Variable) -> Formula:
    return f.scalar(rational.ratio(rational.polynomial(exact_matrix(coefficients)[0, ::-1]), rational.UNIT), variable)


def to_control(system: StateSpace, inputs: Sequence[str] | None = None, outputs: Sequence[str] | None = None) -> Any:
    import control

    names = {"inputs": list(inputs), "outputs": list(outputs)} if inputs and outputs else {}
    return control.ss(system.A, system.B, system.C, system.D, system.sample_time, **names)
