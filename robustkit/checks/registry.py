"""The table of checks. A new check is one function and one line here."""

from collections.abc import Callable
from functools import partial

from robustkit.checks import conditioning, margins, nominal, poles, probability, robust, step, worst
from robustkit.checks.data.table import on_measurements
from robustkit.checks.measures import Measure, nominal_task
from robustkit.checks.requirement import Check, Requirement, Task
from robustkit.checks.subject import Subject
from robustkit.checks.targets import MAP_KEYS, WEIGHT_KEYS
from robustkit.spec.node import Node

_GAIN_KEYS = (*MAP_KEYS, *WEIGHT_KEYS, "band")


def _robust(prepare: Callable[[Requirement], list[Task]], keys: tuple[str, ...] = ()) -> Check:
    """A check that is about the whole set anyway."""
    return Check(prepare, keys, prepare)


def _measured(measure: Callable[[Requirement], Measure], keys: tuple[str, ...] = ()) -> Check:
    return Check(
        lambda each: [nominal_task(each, measure(each))], keys, lambda each: [worst.guaranteed(each, measure(each))]
    )


def _attraction(whole_set: bool, requirement: Requirement) -> list[Task]:
    from robustkit.checks import attraction

    return attraction.prepare(requirement, whole_set)


CHECKS = {
    "nominal_stability": Check(nominal.nominal_stability, (), worst.robustly_stable),
    "nominal_performance": Check(nominal.nominal_performance, _GAIN_KEYS, robust.worst_case_gain),
    "small_gain": _robust(robust.small_gain),
    "robust_stability": _robust(robust.robust_stability),
    "robust_performance": _robust(robust.robust_performance, _GAIN_KEYS),
    "worst_case_gain": _robust(robust.worst_case_gain, _GAIN_KEYS),
    "gang_of_four": Check(nominal.gang_of_four, (), robust.worst_gang_of_four),
    "loop_gain": Check(nominal.loop_gain, (*MAP_KEYS, "band")),
    "h2_norm": Check(nominal.h2, (*MAP_KEYS, *WEIGHT_KEYS)),
    "gain_margin": _measured(margins.gain, ("at",)),
    "phase_margin": _measured(margins.phase, ("at",)),
    "delay_margin": _measured(margins.delay, ("at",)),
    "disk_margin": _measured(margins.disk, ("at", "loops", "skew")),
    "coprime_margin": _measured(margins.coprime),
    "damping": _measured(poles.damping),
    "decay_rate": _measured(poles.decay_rate),
    "bandwidth": Check(poles.bandwidth, MAP_KEYS),
    **step.CHECKS,
    **conditioning.CHECKS,
    "probability": _robust(lambda each: probability.probability(_on_one_loop, each), probability.KEYS),
    "region_of_attraction": Check(partial(_attraction, False), ("lyapunov",), partial(_attraction, True)),
}
COMMON_KEYS = ("check", "max", "min", "tolerance", "description", "worst_case")
EVERY_KEY = tuple(dict.fromkeys([*COMMON_KEYS, *(key for check in CHECKS.values() for key in check.keys)]))


def prepare(subject: Subject) -> list[Task]:
    """Read every requirement, so that a fault in the last is found before the first is computed."""
    tasks: dict[str, Task] = {}
    for name, node in subject.spec.requirements.items():
        for task in _prepare(name, node, subject):
            if tasks.setdefault(task.row.id, task) is not task:
                raise node.key_error(f"two requirements give a row called '{task.row.id}'. Rename one.")
    return list(tasks.values())


def requirement_of(name: str, subject: Subject) -> Requirement:
    return _read(name, subject.spec.requirements[name], subject)[1]


def _on_one_loop(name: str, subject: Subject) -> tuple[list[Task], bool]:
    check, requirement, mode = _read(name, subject.spec.requirements[name], subject)
    if mode != "false" or check.over_the_set is check.prepare:
        return [], False
    return _prepare(name, requirement.node, subject), True


def _read(name: str, node: Node, subject: Subject) -> tuple[Check, Requirement, str]:
    """The check, the requirement, and what `worst_case` says."""
    entries = node.entries("keys in braces, such as {check: nominal_stability}")
    kind = (entries.get("check") or node.fields(EVERY_KEY, ["check"])["check"]).choice(CHECKS)
    fields = node.fields((*COMMON_KEYS, *CHECKS[kind].keys))
    mode = fields["worst_case"].choice(("true", "false", "search")) if "worst_case" in fields else "false"
    return CHECKS[kind], Requirement(name, kind, node, fields, subject), mode


def _prepare(name: str, node: Node, subject: Subject) -> list[Task]:
    check, requirement, mode = _read(name, node, subject)
    with node.locating():
        if tasks := on_measurements(requirement, mode):
            return tasks
        if mode == "false" or check.over_the_set is check.prepare:
            return check.prepare(requirement)
        robust.require_uncertainty(requirement)
        if mode == "search":
            return worst.searched(requirement, check.prepare)
        if check.over_the_set is None:
            raise requirement.fields["worst_case"].error(
                f"the worst {requirement.check} cannot be proved. Write 'worst_case: search' to look for it."
            )
        return check.over_the_set(requirement)
