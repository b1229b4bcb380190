"""`robustkit diff`."""

from argparse import Namespace

from robustkit.cli import output
from robustkit.report.baseline import DEFAULT_DRIFT, compare
from robustkit.report.stored import read_report
from robustkit.report.terminal import comparison_lines


def main(arguments: Namespace) -> int:
    drift = DEFAULT_DRIFT if arguments.drift is None else arguments.drift
    comparison = compare(read_report(arguments.old), read_report(arguments.new), drift)
    output.show(comparison_lines(comparison, str(arguments.old), output.width()))
    return int(bool(comparison.regressions))
