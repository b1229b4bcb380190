"""Puts each fault back, and prints what catches it."""

import argparse
import sys
from collections.abc import Sequence
from concurrent.futures import Executor

from benchmarks.faults.catalogue import FAULTS, Fault
from benchmarks.faults.injection import process_with
from benchmarks.faults.measuring import DRAWS, Search, by_campaign, by_own_family, objection, require_witness

TARGET = 0.9
_COLUMNS = ("fault", "on its witness", "challenge", "crossed campaign", "own family, not counted")


def _arguments(words: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    parser.add_argument("names", nargs="*", help=f"by default all of: {', '.join(FAULTS)}")
    parser.add_argument("--draws", type=int, default=DRAWS, help="the campaign's budget for each fault")
    parser.add_argument(
        "--all", action="store_true", help="run the campaign also where the challenge catches the fault"
    )
    parser.add_argument("--no-families", action="store_true", help="leave out the hand-made families")
    options = parser.parse_args(words)
    if unknown := [name for name in options.names if name not in FAULTS]:
        parser.error(f"there is no fault '{unknown[0]}'. --help lists them.")
    return options


def _told(search: Search | None) -> str:
    if search is None:
        return ""
    if search.seed is not None:
        return f"caught: {search.outcome}, in draw {search.run} (seed {search.seed})"
    return f"missed in {search.run} draws"


def _measured(fault: Fault, sound: Executor, options: argparse.Namespace) -> tuple[bool, bool]:
    """Prints its line. Returns whether the challenge catches it, and whether the campaign does."""
    with process_with(fault.edits) as faulty:
        require_witness(fault, faulty, sound)
        said = objection(fault, faulty)
        campaign = by_campaign(fault, faulty, sound, options.draws) if options.all or not said else None
        family = by_own_family(fault, faulty, sound) if fault.family and not options.no_families else None
    cells = (fault.summary, fault.symptom, "caught" if said else "missed", _told(campaign), _told(family))
    print(f"| {' | '.join(cells)} |", flush=True)
    if said:
        print(f"{fault.name}: {said}", file=sys.stderr)
    return bool(said), campaign is not None and campaign.seed is not None


def main(words: Sequence[str] | None = None) -> int:
    options = _arguments(words)
    faults = [FAULTS[name] for name in options.names or FAULTS]
    print(f"| {' | '.join(_COLUMNS)} |\n|{' --- |' * len(_COLUMNS)}")
    with process_with([]) as sound:
        found = [_measured(fault, sound, options) for fault in faults]
    caught, challenged = sum(map(any, found)), sum(first for first, _ in found)
    passes = [any(each) for fault, each in zip(faults, found, strict=True) if fault.symptom == "wrong pass"]
    met = caught >= TARGET * len(faults)
    print(f"\nThe campaign ran those of {options.draws} draws whose features can reach the edit, up to the first hit.")
    print(f"Caught: {caught} of {len(faults)}, and {challenged} of those by the challenge.")
    print(f"Of the faults whose witness is a wrong pass: {sum(passes)} of {len(passes)}.")
    print(f"Nine in ten: {'met' if met else 'MISSED'}.")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
