"""The table of checks. A new check is one function and one line here."""

from robustkit.checks import conditioning, nominal, robust, step
from robustkit.checks.requirement import Check, Requirement, Task
from robustkit.checks.subject import Subject
from robustkit.checks.targets import MAP_KEYS, WEIGHT_KEYS
from robustkit.spec.node import Node

_GAIN_KEYS = (*MAP_KEYS, *WEIGHT_KEYS, "band")

CHECKS = {
    "nominal_stability": Check(nominal.nominal_stability),
    "nominal_performance": Check(nominal.nominal_performance, _GAIN_KEYS),
    "small_gain": Check(robust.small_gain),
    "robust_stability": Check(robust.robust_stability),
    "robust_performance": Check(robust.robust_performance, _GAIN_KEYS),
    "worst_case_gain": Check(robust.worst_case_gain, _GAIN_KEYS),
    "gang_of_four": Check(nominal.gang_of_four),
    "loop_gain": Check(nominal.loop_gain, (*MAP_KEYS, "band")),
    "h2_norm": Check(nominal.h2, (*MAP_KEYS, *WEIGHT_KEYS)),
    **step.CHECKS,
    **conditioning.CHECKS,
}
_COMMON_KEYS = ("check", "max", "min", "tolerance", "description")


def prepare(subject: Subject) -> list[Task]:
    """Read every requirement, so that a fault in the last is found before the first is computed."""
    tasks: dict[str, Task] = {}
    for name, node in subject.spec.requirements.items():
        for task in _prepare(name, node, subject):
            if tasks.setdefault(task.row.id, task) is not task:
                raise node.key_error(f"two requirements give a row called '{task.row.id}'. Rename one.")
    return list(tasks.values())


def _prepare(name: str, node: Node, subject: Subject) -> list[Task]:
    entries = node.entries("keys in braces, such as {check: nominal_stability}")
    if "check" not in entries:
        node.fields(
            dict.fromkeys([*_COMMON_KEYS, *(key for check in CHECKS.values() for key in check.keys)]), ["check"]
        )
    kind = entries["check"].choice(CHECKS)
    fields = node.fields((*_COMMON_KEYS, *CHECKS[kind].keys))
    with node.locating():
        return CHECKS[kind].prepare(Requirement(name, kind, node, fields, subject))
