"""Specs times requirements, to a Report."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from robustkit.checks.notes import notes
from robustkit.checks.registry import prepare
from robustkit.checks.requirement import Task
from robustkit.checks.result import Result
from robustkit.checks.subject import Subject
from robustkit.errors import Place, SpecError, suggestion
from robustkit.mu.problem import Goal
from robustkit.mu.upper import Solver, require_solver
from robustkit.report.report import Report
from robustkit.spec.node import Node
from robustkit.spec.sources import Source, load, override_nodes, require_source, spec_files


@dataclass(frozen=True)
class Step:
    """Where a run has got to. The bracket is that of the row in hand, so far."""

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
    overrides: Mapping[str, Node] = field(default_factory=dict)
    solver: Solver = "native"
    progress: Callable[[Step], None] = _ignore


def verify(
    spec: Source,
    *,
    only: str | Iterable[str] = (),
    overrides: Mapping[str, Any] | None = None,
    solver: Solver = "native",
) -> Report:
    """Check a spec file, a folder of them, or a dict with the keys of a spec.

    In a dict, models may be python-control systems or arrays. `only` picks requirements by id. `overrides`
    replaces parameters and models, or pins blocks, by name. Bad input raises SpecError.
    """
    require_solver(solver)
    require_source(spec)
    nodes = override_nodes(overrides)
    report, errors = run(
        [spec], Options([only] if isinstance(only, str) else list(only), nodes, solver), keep_going=False
    )
    if errors:
        raise errors[0]
    return report


def run(sources: Sequence[Source], options: Options, keep_going: bool = True) -> tuple[Report, list[SpecError]]:
    """With `keep_going`, a spec that cannot be read is reported and the others still run."""
    errors: list[SpecError] = []
    plans = _plans(sources, options, errors)
    if not errors:
        errors += _unmatched(plans, options)
        plans = {} if errors else plans
    if errors and not keep_going:
        plans = {}
    chosen = {subject: [task for task in tasks if _wanted(task, options.only)] for subject, tasks in plans.items()}
    total = sum(map(len, chosen.values()))
    results: list[Result] = []
    specs = []
    for subject, tasks in chosen.items():
        if not tasks:
            continue
        try:
            with tasks[0].row.requirement.node.locating():
                summary = _summary(subject)
            results += [_run(task, options, len(results) + k, total) for k, task in enumerate(tasks)]
            specs.append(summary)
        except SpecError as error:
            errors.append(error)
    return Report(tuple(results), tuple(specs), options.solver, tuple(map(str, errors))), errors


def _plans(sources: Sequence[Source], options: Options, errors: list[SpecError]) -> dict[Subject, list[Task]]:
    found: dict[object, Path | Mapping[str, Any]] = {}
    for source in sources:
        try:
            if isinstance(source, Mapping):
                found[id(source)] = source
            else:
                found |= {os.path.realpath(file): file for file in spec_files(Path(source))}
        except SpecError as error:
            errors.append(error)
    plans = {}
    for item in found.values():
        try:
            subject = Subject(load(item, options.overrides))
            plans[subject] = prepare(subject)
        except SpecError as error:
            errors.append(error)
    return plans


def _wanted(task: Task, only: Sequence[str]) -> bool:
    return not only or task.row.id in only or task.row.requirement.id in only


def _unmatched(plans: Mapping[Subject, list[Task]], options: Options) -> list[SpecError]:
    """An id or a name that no spec has is an error, so that a typo cannot make a run pass."""
    place = Place(", ".join(subject.spec.path for subject in plans) if len(plans) < 4 else f"{len(plans)} specs")
    ids = dict.fromkeys(
        name for tasks in plans.values() for task in tasks for name in (task.row.requirement.id, task.row.id)
    )
    names = dict.fromkeys(name for subject in plans for name in subject.spec.scope.settable)
    faults = [
        f"there is no requirement '{name}' to run. {suggestion(name, ids)}" for name in options.only if name not in ids
    ]
    faults += [
        f"there is no parameter, model or block '{name}' to set. {suggestion(name, names)}"
        for name in options.overrides
        if name not in names
    ]
    return [SpecError(place, fault) for fault in faults[:1]]


def _run(task: Task, options: Options, done: int, total: int) -> Result:
    step = partial(Step, done, total, task.row.id)
    options.progress(step())
    goal = Goal(solver=options.solver, progress=lambda lower, upper: options.progress(step(lower, upper)))
    try:
        with (
            task.row.requirement.node.locating(),
            np.errstate(all="ignore"),
        ):  # results are tested for finiteness instead
            return task.run(goal)
    except (np.linalg.LinAlgError, ArithmeticError, RecursionError) as error:
        return task.row.unknown(f"The computation broke down ({error}). Rescaling the model's units may help.")


def _summary(subject: Subject) -> dict[str, Any]:
    spec = subject.spec
    overrides = {name: node for name, node in spec.scope.overrides.items() if name in spec.scope.settable}
    texts = {
        name: node.value if isinstance(node.value, str) else "(given from Python)" for name, node in overrides.items()
    }
    return {
        "path": spec.path,
        "name": spec.name,
        "description": spec.description,
        "set": texts,
        "notes": list(notes(subject)),
    }
