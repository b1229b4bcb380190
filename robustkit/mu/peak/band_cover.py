"""The cover for parameters that repeat often: scalings are sought for a band at a time, in a balanced basis.

Each region starts with diagonal scalings. Where these fail they are coupled; where that fails too, the dual of the
semidefinite programme says whether the band was too wide, or which parameter to split.
"""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from robustkit.mu.bounds.lower import fitted_blocks
from robustkit.mu.bounds.patterns import most_coupled
from robustkit.mu.peak.band_trials import Setting, Trial
from robustkit.mu.peak.problem import MuProblem, Piece
from robustkit.mu.peak.regions import Region
from robustkit.mu.peak.search import Search
from robustkit.numerics.clock import out_of_time
from robustkit.numerics.goal import Goal
from robustkit.numerics.threads import mapped
from robustkit.numerics.tolerances import TINY

_BATCH = 8  # regions that are tried before any outcome is acted on. It is fixed, so that threads change no result
_SHRINK, _GROW = 2.2, 1.3  # of a region's reach, after a failure and after a success
_LONGEST_REACH = 2.5
_MOST_STALLS = 6
_SPLITS_PER_POINT = 3  # so often, one point of the box is tried by itself
_NO_GAIN = 1e-3  # times the tolerance: a block that is so close to one δ is not split
_SEARCH_SHARE = 0.15  # of the work, that searches which do not pay may take

# Where the budget will not do, the gap from the lower bound to the level grows by a share of itself or of the level.
# The first share is for a proof that was nearly done, and the second for one that had got nowhere.
_SMALL_RISE, _LARGE_RISE, _LEAST_RISE = 0.6, 3.0, 0.005
_FIRST_SHARE = 0.12  # of the budget, that a level gets before it is judged
_LAST_SHARE = 0.4  # of the budget, that each higher level may use however much is spent
_OVERDRAFT = 1.6  # times the budget. Beyond it a finite bound that is known already stands
_PIECES_AHEAD = 3  # the most that one region is expected to need, since the reach grows with each success
_MOST_RISES, _UNHURRIED_RISES = 16, 6
_STEPS_PER_SEARCH, _SIZE_OF_A_SMALL_SEARCH = 40, 12


@dataclass(eq=False)
class _Part:
    """A region that the cover started with, and how far its proof has got."""

    whole: Region
    waiting: list[Region]
    done: list[tuple[Region, Piece | None]] = field(default_factory=list)  # with no piece outside the set


@dataclass(eq=False)
class BandCover:
    """One proof in the making. Its level follows the search's lower bound upwards, and gives way to the budget."""

    problem: MuProblem
    goal: Goal
    search: Search
    level: float
    known_upper: float = math.inf
    coupled: int = 1  # copies of each block whose scalings are coupled
    covered: list[Region] = field(default_factory=list)  # they tile all of the space, so a lower level can start there
    spent: float = 0.0  # in steps of a `Budget`
    _splits: int = 0
    _searched: float = 0.0  # steps, since a search last paid

    def run(self, steps: float, start: Sequence[Region] = ()) -> list[Piece] | None:
        """Pieces that prove `self.level`, as it then stands. None if that has reached `known_upper`, or time ran out.

        Regions are taken in turn from each part, so those that wait say how much work is left. Where that is more than
        `steps` allow, the level rises. That shrinks the set, so earlier pieces stay valid.
        """
        problem = self.problem
        parts = [_Part(each, [each]) for each in start or [Region.whole(problem, problem.band, self._first_probe())]]
        turns, allowed, earliest, rises, tried = deque(parts), steps, _FIRST_SHARE * steps, 0, 0
        while turns:
            overdrawn = self.known_upper < math.inf and self.spent > _OVERDRAFT * steps
            if out_of_time() or overdrawn or rises > _MOST_RISES or self._is_needless():
                return None
            self.goal.progress(self.search.value, self.known_upper)
            owners = [turns.popleft() for _ in range(min(_BATCH, len(turns)))]
            stuck, tried = self._work_on(owners, turns), tried + len(owners)
            ahead = self.spent / tried * sum(_pieces_ahead(each) for part in parts for each in part.waiting)
            if turns and (stuck or (self.spent > earliest and self.spent + ahead > allowed)):
                self._give_way(parts, rises)
                allowed, rises = max(allowed, self.spent + _LAST_SHARE * steps), rises + 1
                earliest = self.spent + _FIRST_SHARE * steps
                turns = deque(part for part in parts for _ in part.waiting)
        self.covered = [region for part in parts for region, _ in part.done]
        return [piece for part in parts for _, piece in part.done if piece]

    def _work_on(self, owners: list[_Part], turns: deque[_Part]) -> bool:
        """Try one region of each owner, which gets a turn for each that is left. True if one cannot be helped."""
        setting, regions, stuck = self._setting(), [part.waiting.pop(0) for part in owners], False
        for part, region, trials in zip(
            owners, regions, mapped(setting.trials, regions, self.goal.threads), strict=True
        ):
            self.spent += sum(trial.steps for trial in trials)
            if not trials:
                part.done.append((region, None))
                continue
            if piece := trials[0].piece:
                part.done.append((region.spanning(piece.band), piece))
            if (rest := self._next(setting, trials)) is None:
                stuck, rest = True, [replace(region, stalls=0)]
            part.waiting += rest
            turns += [part] * len(rest)
        return stuck

    def _setting(self) -> Setting:
        return Setting(self.problem, self.level, self.search.value, self.goal.tolerance, self.coupled)

    def _first_probe(self) -> float:
        return self.search.witnesses[-1].frequency if self.search.witnesses else self.problem.band[0]

    def _is_needless(self) -> bool:
        """Whether the level is proved already, or only the verdict was asked for and a witness has given it."""
        decided = self.goal.verdict_only and bool(self.goal.limits) and self.search.value >= max(self.goal.limits)
        return decided or not self.level < self.known_upper

    def _give_way(self, parts: list[_Part], rises: int) -> None:
        """Raise the level, but not past a limit, nor over half way to what is known. Cut-up parts start afresh."""
        unfinished = sum(bool(part.waiting) for part in parts) / len(parts)
        rise = _SMALL_RISE + (_LARGE_RISE - _SMALL_RISE) * unfinished**2
        level = self.level + max(rise * (self.level - self.search.value), _LEAST_RISE * self.level)
        level *= 4.0 ** max(rises - _UNHURRIED_RISES, 0)
        level = min(level, math.sqrt(self.level * self.known_upper) * (1 + _LEAST_RISE))
        self.level = min([level, *(limit for limit in self.goal.limits if limit > self.level)])
        for part in parts if self.level == level else ():
            if len(part.waiting) > 1 + len(part.done):
                part.waiting, part.done = [part.whole], []
            part.waiting = [replace(each, reach=min(each.reach * _GROW, _LONGEST_REACH)) for each in part.waiting]

    def _next(self, setting: Setting, trials: list[Trial]) -> list[Region] | None:
        """What is left to do of a region. None if nothing more can be done for it at this level."""
        trial, last, span = trials[0], trials[-1], self.problem.system.span()
        region = trial.region
        if trial.piece:
            return replace(region, reach=_reach_after(region, trial.piece)).without([trial.piece.band], span)
        if trial.has_scalings or trial.solution is None:
            return [region.moved(span)] if region.stalls < _MOST_STALLS else None
        if setting.level < self.level or setting.coupled < self.coupled:
            return [region]
        if self.coupled < (most := most_coupled(self.problem.structure)):
            self.coupled = most
            return [region]
        blamed = last if last.solution and not last.has_scalings else trial
        if self._search_pays(blamed):
            return [region]
        if last.has_scalings:
            return [replace(region, reach=float(np.diff(np.log(trial.frequencies)).max()) / _SHRINK)]
        return self._split(trial, blamed)

    def _search_pays(self, trial: Trial) -> bool:
        """Now and then look for a witness from the dual's strongest signal. True if that has raised the level."""
        assert trial.solution is not None
        if self._searched > _SEARCH_SHARE * self.spent:
            return False
        k = int(trial.solution.shares.argmax())
        fitted = fitted_blocks(trial.M[k : k + 1], trial.solution.W[k : k + 1, :, -1], self.problem.structure)
        blocks = [block[0] for block in fitted]
        self.search.start_in_box(
            self.problem, blocks, 1.0, (trial.centres, trial.radii), self.level, float(trial.frequencies[k])
        )
        raised = self.goal.level(self.search.value, self.goal.tolerance)
        pays = raised > self.level * (1 + self.goal.tolerance / 100)
        self.level = raised if pays else self.level
        cost = _STEPS_PER_SEARCH * (1 + (len(trial.M[0]) / _SIZE_OF_A_SMALL_SEARCH) ** 2)
        self.spent, self._searched = self.spent + cost, 0.0 if pays else self._searched + cost
        return pays

    def _split(self, trial: Trial, blamed: Trial) -> list[Region] | None:
        """Halve the box along one parameter, on the band that was tried. None if no cut will help.

        The signals of one member have w = δ z on the channels of each real block. The dual mixes members, and the block
        in which it is furthest from any one δ gains most from a cut.
        """
        assert blamed.solution is not None
        structure, W, Z = self.problem.structure, blamed.solution.W, blamed.solution.Z
        scores, means = np.zeros(len(structure.blocks)), np.zeros(len(structure.blocks))
        for index in np.flatnonzero(structure.real):
            w, z = W[:, structure.w_slices[index]], Z[:, structure.z_slices[index]]
            means[index] = float(np.vdot(z, w).real) / max(float(np.vdot(z, z).real), TINY)
            scores[index] = np.linalg.norm(w - means[index] * z) * np.linalg.norm(z)
        chosen = int(scores.argmax())
        if not scores[chosen] > _NO_GAIN * self.goal.tolerance:
            return None
        self._splits += 1
        if self._splits % _SPLITS_PER_POINT == 0 and not structure.real.all():
            point = trial.region.pinned(structure, trial.centres + np.clip(means, -1, 1) * trial.radii, trial.radii)
            pinned = self._setting().trial(point, blamed.frequencies[[blamed.solution.shares.argmax()]], proves=False)
            self.spent += pinned.steps
            if not pinned.has_scalings:  # the gap lies in the complex blocks, which splitting cannot close
                self._searched = 0.0
                return [trial.region] if pinned.solution and self._search_pays(pinned) else None
        span = self.problem.system.span()
        return trial.region.split(chosen, trial.centres[chosen], trial.region.within_reach(span), span)


def _reach_after(region: Region, piece: Piece) -> float:
    low, high = piece.band
    if not 0 < region.probe < math.inf:
        return region.reach
    proved = math.log(high / low) / 2 if 0 < low < high else math.inf
    return min(_GROW * min(region.reach, _GROW * proved), _LONGEST_REACH)


def _pieces_ahead(region: Region) -> float:
    low, high = region.band
    if not 0 < low < high < math.inf:
        return 1.0
    return float(np.clip(math.log(high / low) / (2 * region.reach), 1, _PIECES_AHEAD))
