"""`describe`, and what it returns."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from robustkit.checks.subject import Subject
from robustkit.description.facts import Facts, facts
from robustkit.description.text import text
from robustkit.errors import ModelError, Place, SpecError, suggestion
from robustkit.report.report import strict_json
from robustkit.spec.node import Node
from robustkit.spec.sources import Source, load, override_nodes, require_source


@dataclass(frozen=True, eq=False, repr=False)
class Description:
    """Prints as the text of `robustkit describe`."""

    _facts: Facts

    def to_dict(self) -> dict[str, Any]:
        return deepcopy(self._facts)

    def to_json(self) -> str:
        return strict_json(self._facts) + "\n"

    def __repr__(self) -> str:
        return text(self._facts)


def describe(spec: Source, *, overrides: Mapping[str, Any] | None = None) -> Description:
    """Describe the plant, the loop and the uncertainty of a spec file or dict, which needs no requirements."""
    require_source(spec)
    return description_of(spec if isinstance(spec, Mapping) else Path(spec), override_nodes(overrides))


def description_of(source: Path | Mapping[str, Any], overrides: Mapping[str, Node]) -> Description:
    spec = load(source, overrides, needs_requirements=False)
    for name in overrides.keys() - set(spec.scope.settable):
        mend = suggestion(name, spec.scope.settable)
        raise SpecError(Place(spec.path), f"there is no parameter, model or block '{name}' to set. {mend}")
    try:
        with np.errstate(all="ignore"):  # a response at a pole is left out
            return Description(facts(Subject(spec)))
    except ModelError as error:
        raise SpecError(Place(spec.path), f"it cannot be described: {error}") from None
