"""The memetic algorithm: DEAP selects and varies, and every child is improved locally before it competes."""

from __future__ import annotations

import math
import random
import threading
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import numpy as np
from deap import algorithms, base, tools

from wds_rm.ga.descent import K, Allowance, Candidate, Descent
from wds_rm.ga.grid import Genome
from wds_rm.ga.scoring import Scorer
from wds_rm.ga.variation import Breeder
from wds_rm.study.terms import Rates

_POPULATION = K("POP", 10)
_BROOD = 8  # children in a generation; not tied to the number of workers, so that results are not
_CROSSOVER = K("CX", 0.4)
_FIRST_GUESSES = 48
_STALL = K("STALL", 12)  # generations without a gain before the population starts afresh
_GAIN = 2e-4
_DEAP_RANDOM = threading.Lock()


@contextmanager
def seeded_deap(rng: np.random.Generator) -> Iterator[None]:
    """DEAP draws from the `random` module, which belongs to the caller."""
    with _DEAP_RANDOM:
        state = random.getstate()
        random.seed(int(rng.integers(1 << 62)))
        try:
            yield
        finally:
            random.setstate(state)


def gains_on(new: Candidate, old: Candidate) -> bool:
    if not old.feasible:
        return bool(new.fitness.values[0] < 0.99 * old.fitness.values[0])
    return new.feasible and new.cost < old.cost - _GAIN * abs(old.cost)


class Evolution:
    def __init__(self, scorer: Scorer, rates: Rates, allowance: Allowance, rng: np.random.Generator) -> None:
        self.scorer, self._allowance, self._rng = scorer, allowance, rng
        self._breeder = Breeder(scorer.grid, rates, rng)
        self._population: list[Candidate] = []
        self.elite: list[Candidate] = []  # the best of all populations so far
        self.typical_cost = 1.0
        self._stalled = 0
        self._toolbox = base.Toolbox()
        self._toolbox.register("clone", lambda parent: Candidate(parent.genome))
        self._toolbox.register("mate", lambda a, b: (Candidate(self._breeder.cross(a.genome, b.genome)), b))
        self._toolbox.register("mutate", lambda parent: (Candidate(self._breeder.mutate(parent.genome)),))

    @property
    def best(self) -> Candidate:
        return self.elite[0]

    def _alike(self, first: Candidate, second: Candidate) -> bool:
        close = np.allclose(first.fitness.values, second.fitness.values, rtol=1e-7)
        return bool(close or (first.genome != second.genome).sum() < K("NICHE", 1.0) * self.scorer.grid.hour)

    def begin(self, seeds: Sequence[Genome], guesses: int = _FIRST_GUESSES) -> None:
        """Improve the most promising of the seeds and of some random genomes."""
        grid = self.scorer.grid
        duties = [(seeds[0] > 0).mean(axis=1) if seeds and i % 2 else None for i in range(guesses)]
        all_on = grid.repair(np.repeat(grid.top[:, None], grid.slots, axis=1))
        genomes = np.array([*seeds, all_on, *map(self._breeder.random_genome, duties)])
        genomes = genomes[: int(max(min(self._allowance.left / 4, len(genomes)), len(seeds), 1))]
        scores = self.scorer(genomes)
        self._allowance.used += len(genomes)
        self.typical_cost = (
            float(np.median(np.abs(scores.cost)[scores.breakdown <= np.median(scores.breakdown)])) or 1.0
        )
        self._admit([Candidate(*row) for row in zip(genomes, scores.violation, scores.cost, strict=True)])
        self._population = []
        first = genomes[np.argmin(scores.cost / self.typical_cost + scores.violation)]
        self._admit([self.descend(first, self._allowance, self._rng)])

    def rescore(self, scorer: Scorer) -> None:
        """Go on with another model, or other corrections."""
        self.scorer = scorer

        def scored(candidates: list[Candidate]) -> list[Candidate]:
            genomes = np.array([candidate.genome for candidate in candidates])
            scores = scorer(genomes)
            return [Candidate(*row) for row in zip(genomes, scores.violation, scores.cost, strict=True)]

        self.elite, population, self._population = scored(self.elite), scored(self._population), []
        self._admit(population)

    def descend(
        self, genome: Genome, allowance: Allowance, rng: np.random.Generator, bar: float = math.inf
    ) -> Candidate:
        return Descent(self.scorer, allowance, rng, self.typical_cost).improve(genome, self.scorer.grid.hour, bar)

    def advance(self) -> None:
        """One generation."""
        if self._stalled >= _STALL:
            self._population, self._stalled = [], 0
        leader = self._population[0] if self._population else Candidate(self.best.genome)
        self._admit(self._improve(self._breed()))
        self._stalled = 0 if gains_on(self._population[0], leader) else self._stalled + 1

    def _breed(self) -> list[Genome]:
        duty = (self.best.genome > 0).mean(axis=1)
        if len(self._population) < 2:
            mutants = [self._breeder.mutate(parent.genome) for parent in self._population * (_BROOD // 2)]
            return [
                *mutants,
                *(self._breeder.random_genome(duty if i % 2 else None) for i in range(len(mutants), _BROOD)),
            ]
        with seeded_deap(self._rng):
            parents = tools.selTournament(self._population, _POPULATION, tournsize=2)
            children = algorithms.varOr(parents, self._toolbox, _BROOD, _CROSSOVER, 1 - _CROSSOVER)
        known = {parent.genome.tobytes() for parent in self._population}
        return [self._breeder.mutate(c.genome) if c.genome.tobytes() in known else c.genome for c in children]

    def _improve(self, genomes: list[Genome]) -> list[Candidate]:
        left, effort = self._allowance.left, self._allowance.effort
        genomes = genomes[: int(min(max(left // 200, 1), len(genomes)))] if left < math.inf else genomes
        shares = [Allowance(effort, left // len(genomes) if left < math.inf else left) for _ in genomes]
        worst = self._population[-1] if len(self._population) == _POPULATION else None
        bars = [worst.cost if worst and worst.feasible else math.inf] * len(genomes)
        with ThreadPoolExecutor(effort.workers) as pool:
            children = list(pool.map(self.descend, genomes, shares, self._rng.spawn(len(genomes)), bars))
        self._allowance.used += sum(share.used for share in shares)
        return children

    def _admit(self, newcomers: list[Candidate]) -> None:
        def survivors(candidates: Sequence[Candidate]) -> list[Candidate]:
            kept: list[Candidate] = []
            for candidate in tools.selBest(candidates, len(candidates)):
                if len(kept) < _POPULATION and not any(self._alike(candidate, other) for other in kept):
                    kept.append(candidate)
            return kept

        self._population = survivors([*self._population, *newcomers])
        self.elite = survivors([*self.elite, *newcomers])
