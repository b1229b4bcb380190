"""Checks a JSON report again, with no optimiser and none of the code that made its bounds."""
