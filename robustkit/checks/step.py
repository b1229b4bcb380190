"""Checks on the step response."""

from robustkit.checks.requirement import Check

CHECKS: dict[str, Check] = {}
