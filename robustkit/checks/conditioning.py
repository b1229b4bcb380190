"""The RGA number and the condition number."""

from robustkit.checks.requirement import Check

CHECKS: dict[str, Check] = {}
