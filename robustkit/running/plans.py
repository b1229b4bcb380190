"""Reads the specs, and finds the rows and scenarios that a run is asked for, before anything is computed."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from robustkit.checks.registry import prepare
from robustkit.checks.requirement import Row
from robustkit.checks.subject import Subject
from robustkit.errors import Place, SpecError, suggestion
from robustkit.mu.upper import Solver
from robustkit.spec.finding import spec_files
from robustkit.spec.node import Node
from robustkit.spec.sections import no_requirements
from robustkit.spec.sources import Case, Document, Source, open_document


@dataclass(frozen=True)
class Step:
    """Where a run has got to, in rows. The bracket is that of the row in hand, so far."""

    done: int
    total: int
    row: str
    lower: float = 0.0
    upper: float = np.inf


def _ignore(_: Step) -> None:
    """Progress that nobody watches."""


@dataclass(frozen=True)
class Options:
    only: Sequence[str] = ()
    scenarios: Sequence[str] = ()
    overrides: Mapping[str, Node] = field(default_factory=dict)
    solver: Solver = "native"
    jobs: int = 1
    scheduler: str | None = None
    cache: Path | None = None
    progress: Callable[[Step], None] = _ignore

    def wants_row(self, row: Row) -> bool:
        return not self.only or row.id in self.only or row.requirement.id in self.only

    def wants_case(self, case: Case) -> bool:
        scenario = case.scenario
        return not self.scenarios or scenario.label in self.scenarios or scenario.name in self.scenarios


@dataclass(frozen=True, eq=False)
class Plan:
    """Every scenario has the same rows. They are read from `first`, the first scenario that can be read."""

    document: Document
    cases: Sequence[Case]
    first: Case
    subject: Subject
    rows: Sequence[Row]


def make_plans(sources: Sequence[Source], options: Options) -> tuple[list[Plan], list[SpecError]]:
    """A spec that cannot be read gives an error, and the others still give plans."""
    errors: list[SpecError] = []
    found: dict[object, tuple[Path | Mapping[str, Any], bool]] = {}  # each with whether it was only in a folder
    for source in sources:
        try:
            if isinstance(source, Mapping):
                found[id(source)] = source, False
            else:
                found |= {os.path.realpath(file): (file, file != Path(source)) for file in spec_files(Path(source))}
        except SpecError as error:
            errors.append(error)
    opened: list[Document | SpecError] = []
    for item, _ in found.values():
        try:
            opened.append(open_document(item, options.overrides))
        except SpecError as error:
            opened.append(error)
    bases = {os.path.realpath(path) for each in opened if isinstance(each, Document) for path in each.extended}
    plans = []
    for key, each in zip(found, opened, strict=True):
        try:
            if isinstance(each, SpecError):
                raise each
            if each.has_requirements or key not in bases:  # a model that other specs share needs none of its own
                plans.append(plan_of(each, options))
        except SpecError as error:
            errors.append(error)
    unmatched = [] if errors else _unmatched(plans, options)
    return [] if unmatched else plans, errors + unmatched


def plan_of(document: Document, options: Options) -> Plan:
    if not document.has_requirements:
        raise no_requirements(document.sections.get("requirements", Node(None, document.place, "")))
    cases, faults = document.cases(options.overrides), []
    for case in sorted(cases, key=lambda case: not options.wants_case(case)):
        try:
            subject = Subject(case.read())
            return Plan(document, cases, case, subject, [task.row for task in prepare(subject)])
        except SpecError as error:
            faults.append(in_scenario(error, case))
            if case.scenario.caused(error):
                raise faults[-1] from None
    raise faults[0]


def in_scenario(error: SpecError, case: Case) -> SpecError:
    label = case.scenario.label
    return SpecError(error.place, f"in the scenario '{label}', {error.message}") if label else error


def _unmatched(plans: Sequence[Plan], options: Options) -> list[SpecError]:
    """An id or a name that no spec has is an error, so that a typo cannot make a run pass."""
    place = Place(", ".join(plan.document.path for plan in plans) if len(plans) < 4 else f"{len(plans)} specs")
    ids = [name for plan in plans for row in plan.rows for name in (row.requirement.id, row.id)]
    labels = [name for plan in plans for case in plan.cases for name in (case.scenario.name, case.scenario.label)]
    names = [name for plan in plans for name in plan.subject.spec.scope.settable]
    for asked, known, what in (
        (options.only, ids, "requirement '{}' to run"),
        (options.scenarios, labels, "scenario '{}' to run"),
        (options.overrides, names, "parameter, model or block '{}' to set"),
    ):
        choices = dict.fromkeys(filter(None, known))
        for name in asked:
            if name not in choices:
                return [SpecError(place, f"there is no {what.format(name)}. {suggestion(name, choices)}".strip())]
    if not any(any(map(options.wants_row, plan.rows)) and any(map(options.wants_case, plan.cases)) for plan in plans):
        return [SpecError(place, "no spec has both that requirement and that scenario. Leave one of them out.")]
    return []
