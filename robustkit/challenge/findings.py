"""What a challenge can find."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from robustkit.reference.errors import NoOpinion

Fields = Mapping[str, Any]  # an object of the JSON report
Part = Callable[[], Iterator[str]]  # of a challenge. It yields the words for what it has compared
NO_LOOP = (NoOpinion, np.linalg.LinAlgError, ArithmeticError)  # what a member raises that cannot be evaluated


class Disagreement(Exception):
    """A row says something that the spec's text contradicts. The text says what, and for which member."""


class NotANumber(NoOpinion):
    """A comparison met a NaN. That raises no objection, so it must not count as agreement."""


def require_numbers(values: ArrayLike, what: str) -> None:
    if np.isnan(values).any():
        raise NotANumber(f"the reference finds no number for {what}")


@dataclass(frozen=True)
class Opinion:
    disagreement: str = ""
    checked: tuple[str, ...] = ()  # what was compared, in a few words each
    unchecked: str = ""  # why some part could not be
