"""What reading a spec has to tell the user, beside the loop itself."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from robustkit.model.floating.inexactness import Inexactness


class ReadingLog:
    """Filled through its methods while models are evaluated. Each entry is kept once, in the order of its arrival."""

    def __init__(self) -> None:
        self._notes: dict[str, None] = {}
        self._assumed_continuous: dict[str, None] = {}
        self._derived: dict[str, dict[str, Any]] = {}
        self.angles: set[str] = set()  # parameters that were given as angles, and so hold radians
        self.inexactness: Inexactness | None = None  # of the models that were solved in floating point

    def note(self, *sentences: str) -> None:
        self._notes |= dict.fromkeys(filter(None, sentences))

    def assume_continuous(self, label: str) -> None:
        self._assumed_continuous[label] = None

    def derive(self, label: str, record: dict[str, Any]) -> None:
        self._derived[label] = record

    @property
    def notes(self) -> tuple[str, ...]:
        """Sentences for the report."""
        return tuple(self._notes)

    @property
    def assumed_continuous(self) -> tuple[str, ...]:
        """The labels of the models that do not say whether they are in s or z."""
        return tuple(self._assumed_continuous)

    @property
    def derived(self) -> Mapping[str, dict[str, Any]]:
        """By label: what was designed, linearised or fitted, as plain data."""
        return MappingProxyType(self._derived)
