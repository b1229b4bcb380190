"""A whole `robustkit check` in a new process, beside the import of python-control alone."""

import compileall
import subprocess
import sys
from functools import partial
from pathlib import Path

from benchmarks.peers import timed, verdict

ROOT = Path(__file__).parent.parent
RUNS = 9
TARGET = 0.5

# Each with the exit status that it must give: the distillation design fails robust performance.
COMMANDS = {
    "python -m robustkit check specs/distillation.yaml": (("-m", "robustkit", "check", "specs/distillation.yaml"), 1),
    'python -c "import control"': (("-c", "import control"), 0),
}


def seconds(arguments: tuple[str, ...], status: int) -> float:
    process, time = timed(partial(subprocess.run, [sys.executable, *arguments], cwd=ROOT, capture_output=True))
    if process.returncode != status or b"Traceback" in process.stderr:
        raise SystemExit(f"{' '.join(arguments)} ended with status {process.returncode}:\n{process.stderr.decode()}")
    return time


def main() -> int:
    """The two take turns. The first turn fills the cache of files, and is left out."""
    compileall.compile_dir(ROOT / "robustkit", quiet=1)  # as pip does on installing
    _, *turns = ([seconds(*command) for command in COMMANDS.values()] for _ in range(RUNS + 1))
    ours, theirs = shortest = [min(times) for times in zip(*turns, strict=True)]
    print("| command | seconds |")
    print("| --- | --- |")
    for name, time in zip(COMMANDS, shortest, strict=True):
        print(f"| `{name}` | {time:.2f} |")
    print(f"\nThe ratio is {ours / theirs:.2f}. At most {TARGET}: {verdict(ours <= TARGET * theirs)}.")
    return int(ours > TARGET * theirs)


if __name__ == "__main__":
    sys.exit(main())
