"""The cover for parameters that repeat often: scalings are sought for a band at a time, in a balanced basis.

Each region starts with diagonal scalings. Where these fail they are coupled; where that fails too, the dual of the
semidefinite programme says whether the band was too wide, or which parameter to split.
"""

import math
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass, field, replace

import numpy as np

from robustkit.mu.bounds.balancing import balancing_bases, on_both_sides
from robustkit.mu.bounds.lower import fitted_blocks
from robustkit.mu.bounds.patterns import Pattern, most_coupled, pattern_of
from robustkit.mu.bounds.shared_scalings import Solution, shared_scalings
from robustkit.mu.peak.pieces import band_around
from robustkit.mu.peak.problem import MuProblem, Piece
from robustkit.mu.peak.regions import Region, boxes, recentred
from robustkit.mu.peak.search import Search
from robustkit.mu.structure import Scalings, Structure
from robustkit.numerics.arrays import Array, Band
from robustkit.numerics.clock import out_of_time
from robustkit.numerics.goal import Budget, Goal
from robustkit.numerics.proved_bands import claim_steps, middle
from robustkit.numerics.tolerances import TINY

_SWEEPS = 10  # of balancing, for an M that was balanced as a whole
_NEWTON_STEPS = 15
_BATCH = 8  # regions that are tried before any outcome is acted on. It is fixed, so that threads change no result
_SHRINK, _GROW = 2.2, 1.3  # of a region's reach, after a failure and after a success
_LONGEST_REACH = 2.5
_JUST_OVER = 1.001
_ONE_FREQUENCY = 0.85  # a dual with this share at one frequency says that the band is not to blame
_SLIVER = 0.04  # of the distance to the nearest pole, or of the frequency: split the box rather than narrow the band
_LEAST_MARGIN, _MARGIN_PER_ROOM = 1e-4, 1e-3  # the solver gives up below the first, or the second times the room
_MOST_STALLS = 6
_SPLITS_PER_POINT = 3  # so often, one point of the box is tried by itself
_NO_GAIN = 1e-3  # of the dual's energy: a split that means off less of it leads nowhere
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


@dataclass(frozen=True, eq=False)
class _Trial:
    """What the solver said of a region at a level."""

    region: Region
    level: float
    coupled: int
    frequencies: Array
    centres: Array
    radii: Array
    M: Array  # recentred and balanced
    solution: Solution | None  # None where M is not finite
    piece: Piece | None = None
    steps: float = 0.0

    @property
    def has_scalings(self) -> bool:
        return self.solution is not None and self.solution.margin > 0

    @property
    def shares(self) -> Array:
        """Of the dual, at each frequency."""
        assert self.solution is not None
        energies: Array = (np.abs(self.solution.W) ** 2).sum(axis=(1, 2)) + (np.abs(self.solution.Z) ** 2).sum(
            axis=(1, 2)
        )
        return energies / energies.sum()


@dataclass(eq=False)
class _Part:
    """A region that the cover started with, and how far its proof has got."""

    whole: Region
    waiting: list[Region]
    done: list[tuple[Region, Piece]] = field(default_factory=list)


@dataclass(eq=False)
class BandCover:
    """One proof in the making. Its level follows the search's lower bound upwards, and gives way to the budget."""

    problem: MuProblem
    goal: Goal
    search: Search
    level: float
    known_upper: float = math.inf
    coupled: int = 1  # copies of each block whose scalings are coupled
    covered: list[Region] = field(default_factory=list)  # one for each piece, as a start for another level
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
        with _mapping(self.goal.threads) as mapped:
            while turns:
                overdrawn = self.known_upper < math.inf and self.spent > _OVERDRAFT * steps
                if out_of_time() or overdrawn or rises > _MOST_RISES or self._is_needless():
                    return None
                self.goal.progress(self.search.value, self.known_upper)
                owners = [turns.popleft() for _ in range(min(_BATCH, len(turns)))]
                stuck = False
                for part, trials in zip(
                    owners, mapped(self._tried, [part.waiting.pop(0) for part in owners]), strict=True
                ):
                    if not trials:
                        continue
                    self.spent, tried = self.spent + sum(trial.steps for trial in trials), tried + 1
                    if piece := trials[0].piece:
                        part.done.append((_spanning(trials[0].region, piece.band), piece))
                    if (rest := self._next(trials)) is None:
                        stuck, rest = True, [replace(trials[0].region, stalls=0)]
                    part.waiting += rest
                    turns += [part] * len(rest)
                ahead = self.spent / max(tried, 1) * sum(_pieces_ahead(each) for part in parts for each in part.waiting)
                if turns and (stuck or (self.spent > earliest and self.spent + ahead > allowed)):
                    self._give_way(parts, rises)
                    allowed, rises = max(allowed, self.spent + _LAST_SHARE * steps), rises + 1
                    earliest = self.spent + _FIRST_SHARE * steps
                    turns = deque(part for part in parts for _ in part.waiting)
        self.covered = [region for part in parts for region, _ in part.done]
        return [piece for part in parts for _, piece in part.done]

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

    def _tried(self, region: Region) -> list[_Trial]:
        """The trial of a region. If that fails and the band may be to blame, also that of its hardest frequency.

        This changes nothing of the cover, so that threads can share a batch.
        """
        if not region.meets_the_set(self.problem, self.level):
            return []
        trials = [self._solved(region, self._frequencies(region), self.coupled)]
        first = trials[0]
        if first.has_scalings or first.solution is None or self.coupled < most_coupled(self.problem.structure):
            return trials
        if first.shares.max() < _ONE_FREQUENCY and not self._is_sliver(first):
            hardest = first.frequencies[[first.shares.argmax()]]
            trials.append(self._solved(region, hardest, self.coupled, proves=False))
        return trials

    def _frequencies(self, region: Region) -> Array:
        if region.probe in (0, math.inf):
            return np.array([region.probe])
        return np.unique(np.clip(region.probe * np.exp([-region.reach, 0, region.reach]), *region.band))

    def _solved(self, region: Region, frequencies: Array, coupled: int, proves: bool = True) -> _Trial:
        """A small disc around a delay's arc reaches outside the unit circle. Where it fails, that circle is tried."""
        trial = self._solved_with_discs(region, frequencies, coupled, proves, float(frequencies[-1]))
        if trial.has_scalings or not self.problem.has_small_discs(frequencies[-1], self.level):
            return trial
        other = self._solved_with_discs(region, frequencies, coupled, proves, math.inf)
        return replace(other if other.has_scalings else trial, steps=trial.steps + other.steps)

    def _solved_with_discs(
        self, region: Region, frequencies: Array, coupled: int, proves: bool, discs: float
    ) -> _Trial:
        problem, structure, level = self.problem, self.problem.structure, self.level
        centres, radii, tops = boxes(problem, [region], [level], [discs], self.goal.tolerance)
        pattern = pattern_of(structure, coupled)
        M = recentred(problem.system.response(frequencies), structure, centres, radii)
        trial = _Trial(
            region, level, coupled, frequencies, centres[0], radii[0], M, None, steps=_solver_steps(pattern, 1)
        )
        if not np.isfinite(M).all():  # as where a remainder has no bound at this level
            return trial
        room = level / self.search.value - 1 if self.search.value else 1.0
        try:
            on_z, on_w = on_both_sides(balancing_bases(M, structure, _SWEEPS), structure)
            M = on_z @ M @ np.linalg.inv(on_w)
            solution = shared_scalings(M, pattern, min(_LEAST_MARGIN, _MARGIN_PER_ROOM * abs(room)))
        except np.linalg.LinAlgError:  # M is not finite: the centre of the box has a pole at one of the frequencies
            return trial
        trial = replace(trial, M=M, solution=solution, steps=_solver_steps(pattern, len(M)) * (solution.steps + 2))
        if not (proves and trial.has_scalings):
            return trial
        own = pattern.scalings(solution.x, structure)
        slack = 1 - float(own[np.zeros(len(M), dtype=int)].bound(M).max())
        scalings = Scalings(on_w.T @ own.D_w @ on_w, on_z.T @ own.D_z @ on_z, on_w.T @ own.G @ on_z).symmetrised()
        hoped = Piece((region.band[0], min(region.band[1], float(tops[0]))), centres[0], radii[0], scalings)
        cost = Budget(-claim_steps(problem.graph) - _solver_steps(pattern_of(structure, 1), 3))
        band = band_around(problem, hoped, region.probe, slack / 8, cost) if slack > 0 else None
        return replace(trial, piece=replace(hoped, band=band) if band else None, steps=trial.steps - cost.steps)

    def _next(self, trials: list[_Trial]) -> list[Region] | None:
        """What is left to do of a region. None if nothing more can be done for it at this level."""
        trial, last, span = trials[0], trials[-1], self.problem.system.span()
        region = trial.region
        if trial.piece:
            return replace(region, reach=self._reach_after(trial)).without([trial.piece.band], span)
        if trial.has_scalings or trial.solution is None:
            return [region.moved(span)] if region.stalls < _MOST_STALLS else None
        if trial.level < self.level or trial.coupled < self.coupled:
            return [region]
        if self.coupled < (most := most_coupled(self.problem.structure)):
            self.coupled = most
            return [region]
        blamed = last if last.solution and not last.has_scalings else trial
        if self._search_pays(blamed):
            return [region]
        if last.has_scalings:
            return [replace(region, reach=_half_width(trial.frequencies) / _SHRINK)]
        return self._split(trial, blamed)

    def _reach_after(self, trial: _Trial) -> float:
        assert trial.piece is not None
        low, high = trial.piece.band
        if not 0 < trial.region.probe < math.inf:
            return trial.region.reach
        proved = math.log(high / low) / 2 if low > 0 else math.inf
        return min(_GROW * min(trial.region.reach, _GROW * proved), _LONGEST_REACH)

    def _is_sliver(self, trial: _Trial) -> bool:
        """Whether the frequencies lie so close together that a narrower band would need too many pieces."""
        probe = trial.region.probe
        distance = float(np.abs(self.problem.system.poles - 1j * probe).min(initial=probe))
        return bool(trial.frequencies[-1] - trial.frequencies[0] < _SLIVER * distance)

    def _search_pays(self, trial: _Trial) -> bool:
        """Now and then look for a witness from the dual's strongest signal. True if that has raised the level."""
        assert trial.solution is not None
        if self._searched > _SEARCH_SHARE * self.spent:
            return False
        k = int(trial.shares.argmax())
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

    def _split(self, trial: _Trial, blamed: _Trial) -> list[Region] | None:
        """Halve the box along one parameter, on the band that was tried. None if no cut will help.

        The signals of one member have w = δ z on the channels of each real block. The dual mixes members, and the block
        in which it is furthest from any one δ gains most from a cut.
        """
        assert blamed.solution is not None
        structure, W, Z = self.problem.structure, blamed.solution.W, blamed.solution.Z
        scores, means = np.zeros(len(structure.blocks)), np.zeros(len(structure.blocks))
        for index in np.flatnonzero(structure.real):
            w, z = W[:, structure.w_slices[index]], Z[:, structure.z_slices[index]]
            means[index] = np.vdot(z, w).real / max(np.vdot(z, z).real, TINY)
            scores[index] = np.linalg.norm(w - means[index] * z) * np.linalg.norm(z)
        chosen = int(scores.argmax())
        if not scores[chosen] > _NO_GAIN * self.goal.tolerance:
            return None
        self._splits += 1
        if self._splits % _SPLITS_PER_POINT == 0 and not structure.real.all():
            point = trial.region.pinned(structure, trial.centres + np.clip(means, -1, 1) * trial.radii, trial.radii)
            pinned = self._solved(point, blamed.frequencies[[blamed.shares.argmax()]], self.coupled, proves=False)
            self.spent += pinned.steps
            if not pinned.has_scalings:  # the gap lies in the complex blocks, which splitting cannot close
                self._searched = 0.0
                return [trial.region] if pinned.solution and self._search_pays(pinned) else None
        return trial.region.split(chosen, trial.centres[chosen], self._near(trial), self.problem.system.span())

    def _near(self, trial: _Trial) -> Band:
        """The band that was tried, and any rest of the region's that would be too narrow to try by itself."""
        (low, high), (slow, fast), region = trial.region.band, self.problem.system.span(), trial.region
        if region.probe in (0, math.inf):
            return (
                (low, float(np.clip(slow, low, high))) if region.probe == 0 else (float(np.clip(fast, low, high)), high)
            )
        one, two = (region.probe * np.exp([-k * region.reach, k * region.reach]) for k in (1, 2))
        return low if low >= two[0] else float(one[0]), high if high <= two[1] else float(one[1])


def _spanning(region: Region, band: Band) -> Region:
    """The region on a band that one piece has covered, with the reach to try all of it at once."""
    low, high = band
    if not 0 < low < high < math.inf:
        return replace(region, band=band, stalls=0)
    return replace(region, band=band, stalls=0, probe=middle(band, band), reach=math.log(high / low) / 2 * _JUST_OVER)


def _pieces_ahead(region: Region) -> float:
    low, high = region.band
    return (
        float(np.clip(math.log(high / low) / (2 * region.reach), 1, _PIECES_AHEAD))
        if 0 < low < high < math.inf
        else 1.0
    )


def _half_width(frequencies: Array) -> float:
    return float(np.diff(np.log(frequencies)).max())


def trial_steps(structure: Structure) -> float:
    """About what a trial that fails costs."""
    return _NEWTON_STEPS * _solver_steps(pattern_of(structure, most_coupled(structure)), 3)


def _solver_steps(pattern: Pattern, frequencies: int) -> float:
    """The cost of one Newton step, fitted to timings: its overhead, its cones, and the pairs of entries of K."""
    return 3 + (frequencies + 1) * (pattern.size / 32) ** 2.5 + (len(pattern.rows) / 45) ** 2


@contextmanager
def _mapping(
    threads: int,
) -> Iterator[Callable[[Callable[[Region], list[_Trial]], list[Region]], Iterable[list[_Trial]]]]:
    """A `map` that finishes all its items before it returns. LAPACK lets other threads run, so they can share them."""
    if threads == 1:
        yield lambda function, items: list(map(function, items))
        return
    with ThreadPoolExecutor(min(threads, _BATCH)) as pool:

        def mapped(function: Callable[[Region], list[_Trial]], items: list[Region]) -> list[list[_Trial]]:
            futures = [pool.submit(copy_context().run, function, item) for item in items]
            return [future.result() for future in futures]

        yield mapped
