"""Checks on the numbers that come in from a file or a Python object, before they become a model."""

import math
from typing import Any

import numpy as np

from robustkit.errors import ModelError
from robustkit.model.exact import matrices as exact
from robustkit.model.exact.matrices import Exact
from robustkit.model.formula import tree as f
from robustkit.model.formula.measured import Measurement
from robustkit.model.formula.tree import Formula
from robustkit.model.formula.unknowns import Group
from robustkit.numerics.arrays import Array
from robustkit.numerics.tolerances import SAME_COMPUTED

# Models are held as exact numbers. These limits bound the time and the memory that one of them can take.
MAX_STATES = 2000
MAX_ENTRIES = 10_000  # of a matrix of transfer functions
MAX_NONZEROS = 1_200_000


def require_sample_time(own: float, step: float) -> None:
    """A discrete model must have the loop's sample time `step`. An `own` of -1 stands for any."""
    if step and (own == -1 or math.isclose(own, step, rel_tol=SAME_COMPUTED)):
        return
    if own == -1:
        raise ModelError("it is discrete, with no sample time of its own. Add 'sample_time', in seconds, to the spec.")
    key = f"'sample_time: {own:.15g}'"
    mend = f"The spec has {step:.15g} s: change that to {key}." if step else f"Add {key} to the spec."
    raise ModelError(f"it is discrete, with a sample time dt = {own:.15g} s. {mend}")


def require_size(states: int, outputs: int, inputs: int) -> None:
    if states > MAX_STATES:
        raise ModelError(f"it has {states} states, above the limit of {MAX_STATES}. Reduce it first.")
    if max(outputs, inputs) > MAX_STATES or (not states and outputs * inputs > MAX_ENTRIES):
        raise ModelError(f"it has {outputs} outputs and {inputs} inputs, which is too many. Keep those that you need.")


def measurement(name: str, frequencies: Array, values: Array, has_phase: bool = True) -> Formula:
    """`frequencies` rise, and `values` has a matrix for each."""
    if not (np.isfinite(values).all() and np.isfinite(frequencies).all()):
        raise ModelError("its response holds a NaN or an infinite value. Remove those points.")
    frequencies, values = np.array(frequencies, dtype=float), np.array(values, dtype=complex)
    frequencies.flags.writeable = values.flags.writeable = False  # every scenario shares them
    rows, columns = values.shape[1:]
    return f.leaf(
        Measurement(
            name, rows, columns, position=(Group.OTHERS, 0), frequencies=frequencies, values=values, has_phase=has_phase
        )
    )


def exact_matrix(values: Any) -> Exact:
    array = np.atleast_2d(np.asarray(values))
    require_real(array)
    return exact.from_floats(array.real)


def require_real(array: Array) -> None:
    """Finite, and within the limits on size."""
    if max(array.shape, default=0) > 2 * MAX_STATES or np.count_nonzero(array) > MAX_NONZEROS:
        raise ModelError(
            f"it is above the limit of {2 * MAX_STATES} rows or columns, or of {MAX_NONZEROS:,} entries that are "
            "not 0. Reduce it first."
        )
    if array.dtype.kind not in "iufc" or np.imag(array).any():
        raise ModelError("it holds entries that are not real numbers. Give real matrices.")
    if not np.isfinite(array).all():
        raise ModelError("it holds a NaN or an infinite entry. Give finite numbers.")
