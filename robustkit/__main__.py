"""`python -m robustkit`."""

import sys

from robustkit.cli.main import main

sys.exit(main())
