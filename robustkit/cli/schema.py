"""`robustkit schema`."""

import json
from argparse import Namespace

from robustkit.checks.schema import schema
from robustkit.cli import output


def main(_: Namespace) -> int:
    output.show_verbatim(json.dumps(schema(), indent=2) + "\n")
    return 0
