"""Robust control verification: a pass is proved, a fail comes with a counterexample.

The names in `__all__` are the public interface. Every submodule is internal.
"""

from robustkit.checks.result import Perturbation, Result
from robustkit.description.description import Description, describe
from robustkit.errors import SpecError
from robustkit.model.blocks import ComplexScalar, FullBlock, RealScalar
from robustkit.mu.matrix import LowerBound, UpperBound, mu_lower, mu_upper
from robustkit.pipeline import verify
from robustkit.report.report import Report
from robustkit.version import VERSION as __version__

__all__ = [
    "ComplexScalar",
    "Description",
    "FullBlock",
    "LowerBound",
    "Perturbation",
    "RealScalar",
    "Report",
    "Result",
    "SpecError",
    "UpperBound",
    "__version__",
    "describe",
    "mu_lower",
    "mu_upper",
    "verify",
]
