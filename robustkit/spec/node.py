"""A spec as a tree of values that know where they were written."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np

from robustkit.errors import ModelError, Place, SpecError, suggestion

MAX_DEPTH = 40


@dataclass(frozen=True, eq=False)
class Node:
    """`value` is text, a list or dict of nodes, None, or a Python object that stands for a model."""

    value: object
    place: Place
    label: str  # what messages call it
    key_place: Place | None = None
    source: str | None = None  # a bracketed list of plain values as it was typed, which may be a MATLAB matrix

    def error(self, message: str, offset: int = 0) -> SpecError:
        """An error about this value, or about the character `offset` of its text."""
        place, text = self.place, self.source or self.value
        if offset and place.line and place.column and isinstance(text, str):
            lines = text[:offset].split("\n")
            place = Place(
                place.file, place.line + len(lines) - 1, len(lines[-1]) + (place.column if len(lines) == 1 else 1)
            )
        return SpecError(place, f"{self.label}: {message}")

    def key_error(self, message: str) -> SpecError:
        return SpecError(self.key_place or self.place, message)

    @contextmanager
    def locating(self, offset: int = 0) -> Iterator[None]:
        """Give this node's place to a fault found in a model."""
        try:
            yield
        except ModelError as error:
            raise self.error(str(error), offset) from None

    def called(self, label: str) -> "Node":
        return replace(self, label=label)

    def _found(self) -> str:
        if isinstance(self.value, str):
            return f"'{self.value[:60]}'"
        kinds = {dict: "a mapping", list: "a list", type(None): "nothing"}
        return kinds.get(type(self.value), f"an object of type {type(self.value).__name__}")

    def expected(self, what: str) -> SpecError:
        return self.error(f"expected {what}, but found {self._found()}.")

    def text(self, what: str = "text") -> str:
        if not isinstance(self.value, str):
            raise self.expected(what)
        return self.value

    def choice(self, choices: Collection[str]) -> str:
        """One of `choices`, in any letter case."""
        word = self.text(f"one of {', '.join(choices)}")
        matches = [choice for choice in choices if choice == word] or [c for c in choices if c.lower() == word.lower()]
        if len(matches) != 1:
            raise self.error(f"'{word}' is not known. {suggestion(word, choices)}")
        return matches[0]

    def flag(self) -> bool:
        return self.choice(("true", "false")) == "true"

    def items(self) -> list["Node"]:
        """The entries of a list. Any other value is a list of one."""
        return [item.called(self.label) for item in self.value] if isinstance(self.value, list) else [self]

    def entries(self, what: str = "names, each with a value") -> dict[str, "Node"]:
        if not isinstance(self.value, dict):
            raise self.expected(what)
        return {key: node.called(f"{self.label}, {key}") for key, node in self.value.items()}

    def named(self, kind: str) -> dict[str, "Node"]:
        """The entries of a section, each labelled as in "parameter 'm'"."""
        return {name: node.called(f"{kind} '{name}'") for name, node in self.entries().items()}

    def fields(self, allowed: Collection[str], required: Collection[str] = ()) -> dict[str, "Node"]:
        """The entries of a mapping whose keys are fixed."""
        entries = self.entries(f"keys such as {', '.join(list(required or allowed)[:3])}")
        for key, node in entries.items():
            if key not in allowed:
                mend = "Put a space after the colon." if ":" in key else suggestion(key, allowed, "Its keys are")
                raise node.key_error(f"{self.label} has no key '{key}'. {mend}")
            if node.value is None:
                raise node.key_error(f"{self.label}: '{key}' has no value. Give it one, or remove the key.")
        for key in required:
            if key not in entries:
                raise self.key_error(f"{self.label} needs the key '{key}'. Add it.")
        return entries


def from_python(value: object, place: Place, depth: int = 0) -> Node:
    """The tree of a spec that was given as a dict."""
    if depth > MAX_DEPTH:
        raise SpecError(place, f"the spec is nested more than {MAX_DEPTH} deep. Does it contain itself?")
    if isinstance(value, Mapping):
        value = {str(key): from_python(item, place, depth + 1) for key, item in value.items()}
    elif isinstance(value, list | tuple):
        value = [from_python(item, place, depth + 1) for item in value]
    elif isinstance(value, bool | np.bool_):
        value = str(value).lower()
    elif isinstance(value, Real):
        value = str(value)
    elif isinstance(value, complex):
        value = f"{float(value.real)!r} + {float(value.imag)!r}j"
    elif isinstance(value, np.ndarray) and value.ndim < 2:
        return from_python(value.tolist(), place, depth)
    return Node(value, place, "the spec")
