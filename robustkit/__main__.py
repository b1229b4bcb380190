"""`python -m robustkit`."""

import sys

from robustkit.cli.main import run

sys.exit(run())
