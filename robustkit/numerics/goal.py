"""When a bracket is good enough, and how much work it may take."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Literal

from robustkit.numerics.clock import out_of_time

Solver = Literal["native", "cvxpy"]

AIM = 0.9  # share of the tolerance at which a level is tried. The rest is left for rounding allowances
_UNDER_A_LIMIT = 0.999


def quiet(lower: float, upper: float) -> None:
    """The progress report that nobody reads."""


@dataclass(eq=False)
class Budget:
    """Work left, in steps, so that results do not depend on the machine."""

    steps: float

    @property
    def spent(self) -> bool:
        """Whether the steps are used up, or the row's time is."""
        return self.steps <= 0 or out_of_time()


@dataclass(frozen=True)
class Goal:
    """When a bracket is good enough, and how to get there."""

    tolerance: float = 1e-3  # relative width of the bracket
    limits: tuple[float, ...] = ()  # levels that should end up outside the bracket
    solver: Solver = "native"
    progress: Callable[[float, float], None] = quiet
    verdict_only: bool = False  # spend no budget on a narrower bracket once the limits are outside it
    quick: bool = False  # with `verdict_only`: nor on a margin beside the verdict. The limit itself is proved
    threads: int = 1  # that may share the work. The result does not depend on it
    # The share that is left of a row's budget for narrowing large problems. All goals derived from one draw on it.
    patience: Budget = field(default_factory=lambda: Budget(1.0), compare=False)

    def level(self, lower: float, tolerance: float) -> float:
        """The upper bound to try for: within `tolerance` of `lower`, and no higher than the next limit."""
        return min([lower * (1 + AIM * tolerance), *(limit for limit in self.limits if limit > lower)])

    def safe_level(self, lower: float) -> float:
        """A level just under the lowest limit above `lower`, so that no rounding allowance undoes it. 0 if none is."""
        limit = min((limit for limit in self.limits if limit > lower), default=0.0)
        return max(limit * _UNDER_A_LIMIT, (limit + lower) / 2) if limit else 0.0

    def undecided(self, lower: float, upper: float) -> bool:
        """Whether a limit lies strictly inside the bracket."""
        return any(lower < limit < upper for limit in self.limits)
