"""Local improvement of one genome: try each small move, then the combinations that promise most."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass

import numpy as np
from deap import base

from wds_rm.common.arrays import Floats
from wds_rm.ga.combine import Effects, by_beam, by_linear_program
from wds_rm.ga.grid import Genome
from wds_rm.ga.moves import Moves, list_moves
from wds_rm.ga.scoring import Scorer, Scores
from wds_rm.validation.plan import Effort


def K(name, default):
    return type(default)(os.environ.get(name, default))


_COMBINATIONS = K("COMB", 24)
_MAX_BEAM_MOVES = 250
_CHUNK = 512  # genomes scored between two looks at the clock
_PENALTY = K("PEN", 0.5)


class Fitness(base.Fitness):
    """Violation, then cost. DEAP compares them in that order, so a feasible schedule outranks every other."""

    weights = (-1.0, -1.0)


class Candidate:
    def __init__(self, genome: Genome, violation: float = math.inf, cost: float = math.inf) -> None:
        self.genome, self.fitness = genome, Fitness((violation, cost))

    @property
    def feasible(self) -> bool:
        return self.fitness.values[0] == 0

    @property
    def cost(self) -> float:
        return float(self.fitness.values[1])


@dataclass
class Allowance:
    """The evaluations that one piece of the search may use, before the effort's time is up."""

    effort: Effort
    limit: float = math.inf
    used: int = 0

    @property
    def left(self) -> float:
        return self.limit - self.used if self.effort.remaining > 0 else 0


class Descent:
    """Walks downhill on cost plus a penalty for broken limits, and remembers the fittest genome that it meets."""

    def __init__(self, scorer: Scorer, allowance: Allowance, rng: np.random.Generator, typical_cost: float) -> None:
        self._scorer, self._grid, self._allowance, self._rng = scorer, scorer.grid, allowance, rng
        self._penalty = _PENALTY * typical_cost
        self._small_gain = K("SG", 1e-3) * typical_cost
        self._weights = np.where(scorer.yardstick.is_end, 1.0, K("PW", 0.5))

    def improve(self, genome: Genome, width: int, bar: float = math.inf) -> Candidate:
        """Starts with moves of `width` slots. Gives up early on a genome that will not get below the cost `bar`."""
        self._genome, self._here = genome, self._scorer(genome[None])
        self._allowance.used += 1
        self._best = Candidate(genome, self._here.violation[0], self._here.cost[0])
        for _ in range(4):
            self._narrow(width, bar)
            if self._here.violation[0] == 0 or self._here.cost[0] >= min(bar, self._feasible_cost):
                break
            self._penalty *= 4
            width = max(width // 2, 1) if self._here.violation[0] > 0.02 else max(width // 8, 1)
        return self._best

    @property
    def _feasible_cost(self) -> float:
        return self._best.cost if self._best.feasible else math.inf

    def _narrow(self, width: int, bar: float) -> None:
        hour, with_new_spells = self._grid.hour, True
        while self._allowance.left > 0:
            gain = self._step(width, with_new_spells and width * 4 >= hour)
            with_new_spells = hour == 1
            if gain > self._small_gain * (width / hour if width > 1 else 1e-3):
                continue
            if width == 1 or self._merit(self._here)[0] - K("HOPE", 30.0) * self._small_gain * width / hour > bar:
                return
            width = max(width // K("SHR", 3), 1)
            with_new_spells = True

    def _merit(self, scores: Scores) -> Floats:
        shortfall = np.einsum("gl,l->g", np.minimum(scores.margins, 0), self._weights)
        return scores.cost + self._penalty * (scores.breakdown - shortfall)

    def _score(self, genomes: np.ndarray) -> Scores:
        """As many of the genomes as the allowance lets through."""
        parts = []
        for start in range(0, len(genomes), _CHUNK):
            if count := int(min(self._allowance.left, _CHUNK, len(genomes) - start)):
                parts.append(self._scorer(genomes[start : start + count]))
                self._allowance.used += count
        if len(parts) == 1:
            return parts[0]
        columns = zip(*(vars(part).values() for part in (self._here[:0], *parts)), strict=True)
        return Scores(*map(np.concatenate, columns))

    def _step(self, width: int, with_new_spells: bool) -> float:
        """Move to the best neighbour, if it is better, and return the gain in merit."""
        grid, genome, here = self._grid, self._genome, self._here
        moves = list_moves(grid, genome, width, with_new_spells=with_new_spells, shift=self._rng.integers(1 << 30))
        spare = grid.spare_starts(genome, np.arange(len(genome)))
        singles = moves.applied(genome, np.diag(moves.length))
        rows = singles[np.arange(len(moves)), moves.decision]
        new_starts = spare[moves.decision] - grid.spare_starts(rows, moves.decision)
        # On a coarse grid a start too many is worth trying, since a second move can take another one back.
        useful = np.flatnonzero((new_starts <= spare[moves.decision]).all(axis=1) | (grid.hour == 1))
        if len(useful) > self._allowance.left:
            useful = self._rng.permutation(useful)
        scores = self._score(singles[useful])
        useful = useful[: len(scores.cost)]
        allowed = grid.allows_rows(rows[useful], moves.decision[useful])
        self._consider(singles[useful[allowed]], scores[allowed])

        sound = scores.breakdown <= here.breakdown[0]
        if sound.sum() > 1 and self._allowance.left > 0:
            effects = Effects(
                moves[useful[sound]],
                scores.cost[sound]
                - here.cost[0]
                + self._penalty * (scores.breakdown[sound] - here.breakdown[0]).clip(-0.1),
                scores.margins[sound] - here.margins[0],
                here.margins[0],
                self._penalty * self._weights,
                new_starts[useful[sound]],
                spare,
            )
            self._try_together(genome, effects, width)
        return float(self._merit(here)[0] - self._merit(self._here)[0])

    def _try_together(self, genome: Genome, effects: Effects, width: int) -> None:
        moves: Moves = effects.moves
        plans = []
        if width > 1 or len(moves) > _MAX_BEAM_MOVES:
            plans.append(by_linear_program(effects, self._rng))
        if width <= K("BW", 1) and len(moves) <= _MAX_BEAM_MOVES:
            plans.append(by_beam(effects, _COMBINATIONS, self._rng))
        genomes = moves.applied(genome, np.vstack(plans))
        genomes = genomes[self._grid.allows(genomes)]
        scores = self._score(genomes)
        self._consider(genomes, scores)

    def _consider(self, genomes: np.ndarray, scores: Scores) -> None:
        if not len(scores.cost):
            return
        violation, merit = scores.violation, self._merit(scores)
        fittest, lowest = np.lexsort((scores.cost, violation))[0], merit.argmin()
        if (violation[fittest], scores.cost[fittest]) < self._best.fitness.values:
            self._best = Candidate(genomes[fittest].copy(), violation[fittest], scores.cost[fittest])
        if merit[lowest] < self._merit(self._here)[0]:
            self._genome, self._here = genomes[lowest].copy(), scores[lowest : lowest + 1]
