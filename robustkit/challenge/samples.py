"""A probability: fresh samples must not contradict its share."""

import math
from collections.abc import Iterator

import numpy as np

from robustkit.challenge.findings import Disagreement, Fields
from robustkit.challenge.member_loop import MemberLoop
from robustkit.challenge.side import Side
from robustkit.challenge.single_loops import of_one_loop, require_ranges
from robustkit.reference.errors import NoOpinion
from robustkit.reference.member import Values, nominal
from robustkit.reference.requirements import StatedRow, stated_rows
from robustkit.reference.spec import ReferenceSpec, word
from robustkit.reference.uncertainty_set import UncertaintySet

_SHARE = {False: 0.05, True: 1.0}  # of the row's own number of samples, by whether it is thorough
_FEWEST, _MOST = 4, 200
_RECORDED = 12  # of the samples that met the requirement
_FALSE_ALARM = 10**9  # one in this many


def challenge_probability(spec: ReferenceSpec, stated: StatedRow, row: Fields, thorough: bool) -> Iterator[str]:
    """If both draw from one law, the failures of the two samples together fall among ours as by lot (Fisher's test)."""
    whole, that = UncertaintySet.of(spec), stated.keys["that"].text()
    others = [each for name, each in stated_rows(spec).items() if that in (name, name.rpartition(".")[0])]
    counts = next((each for each in row["certificates"] if each["type"] == "samples"), None)
    if counts is None or (whole.blocks and "examples" not in counts):
        raise NoOpinion("its samples are not recorded")
    theirs, failed = counts["samples"], counts["samples"] - counts["met"]
    if theirs != stated.number("samples", 1000, nominal(spec)):
        raise Disagreement(f"it has {theirs} samples, and its requirement asks for another number")
    if "second_opinion" in row and len(counts.get("examples", ())) < min(counts["met"], _RECORDED):
        raise Disagreement("it lacks the samples that a probability records")
    for example in counts.get("examples", ())[: None if thorough or whole.blocks else 0]:
        require_ranges(spec, example)
        if fault := _breaks(MemberLoop(spec, whole.named(example)), others):
            raise Disagreement(f"it counts a sample as meeting '{that}', though {fault}")
    if whole.blocks:  # the spec does not fix their law
        yield "its own samples"
        return
    random, normal = np.random.default_rng(0), word(stated.keys, "distribution", "uniform") != "uniform"
    ours = int(np.clip(theirs * _SHARE[thorough], _FEWEST, _MOST))
    members = [Values({name: _drawn(*own, normal, random) for name, own in whole.ranges.items()}) for _ in range(ours)]
    faults = [fault for values in members if (fault := _breaks(MemberLoop(spec, values), others))]
    total, every = len(faults) + failed, ours + theirs
    ways = sum(math.comb(total, k) * math.comb(every - total, ours - k) for k in range(len(faults), ours + 1))
    if ways * _FALSE_ALARM < math.comb(every, ours):
        raise Disagreement(f"{len(faults)} of {ours} fresh samples break '{that}'. In the first, {faults[0]}")
    yield "fresh samples"


def _drawn(low: float, centre: float, high: float, normal: bool, random: np.random.Generator) -> float:
    while True:
        value = random.normal(centre, max(high - centre, centre - low) / 3) if normal else random.uniform(low, high)
        if low <= value <= high:
            return float(value)


def _breaks(subject: MemberLoop, others: list[StatedRow]) -> str:
    """Why the member surely breaks one of the rows. Each is taken for a pass with its limits as its bracket."""
    for stated in others:
        upper = math.inf if stated.max is None else stated.max
        row = {"verdict": "pass", "lower": stated.min or 0.0, "upper": upper, "min": stated.min, "max": stated.max}
        try:
            for part in of_one_loop(Side(subject.spec, stated, row, thorough=False), subject):
                list(part())
        except Disagreement as fault:
            return str(fault)
    return ""
