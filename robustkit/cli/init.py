"""`robustkit init`."""

import os
import shlex
from argparse import Namespace
from importlib.resources import files

from robustkit.cli import output
from robustkit.errors import Place, SpecError


def main(arguments: Namespace) -> int:
    path = arguments.file / "spec.yaml" if os.path.isdir(arguments.file) else arguments.file
    if os.path.lexists(path):
        raise SpecError(Place(str(path)), "it exists, and is left as it is. Give another name, as in: init other.yaml")
    output.write("init", path, files("robustkit.cli").joinpath("starter.yaml").read_bytes())
    output.show([[(f"Wrote {path}. Check it with: robustkit check {shlex.quote(str(path))}", "")]])
    return 0
