"""`robustkit describe`."""

from argparse import Namespace

from robustkit.cli import output
from robustkit.cli.check import overrides_of
from robustkit.description.description import description_of


def main(arguments: Namespace) -> int:
    output.refuse_clashes([("--json", arguments.json)] if arguments.json else [])
    description = description_of(arguments.spec, overrides_of(arguments.set))
    if arguments.json:
        output.write("--json", arguments.json, description.to_json())
    output.show([(line, "")] for line in repr(description).split("\n"))
    return 0
