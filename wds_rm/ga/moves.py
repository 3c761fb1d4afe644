"""Small changes to a genome: a switch moved, a run or a rest put in, a speed or setting changed by one step."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wds_rm.common.arrays import Bools, Ints
from wds_rm.ga.grid import Genome, Grid


@dataclass(frozen=True, eq=False)
class Moves:
    """Each writes `gene` into `length` slots of one decision's row, from the slot boundary `anchor` in `direction`."""

    decision: Ints
    anchor: Ints
    direction: Ints  # +1 or -1
    length: Ints
    gene: Ints

    def __len__(self) -> int:
        return len(self.decision)

    def __getitem__(self, which: np.ndarray) -> Moves:
        return Moves(*(column[which] for column in vars(self).values()))

    def spans(self, length: Ints) -> tuple[Ints, Ints]:
        first = np.where(self.direction > 0, self.anchor, self.anchor - length)
        return first, first + length

    def clashes(self) -> Bools:
        """[move, move]: pairs that overlap, or that move one switch both ways."""
        first, stop = self.spans(self.length)
        overlap = (first[:, None] < stop) & (first < stop[:, None])
        touch = (first[:, None] == stop) | (stop[:, None] == first)
        return (self.decision[:, None] == self.decision) & (overlap | (touch & (self.gene[:, None] != self.gene)))

    def applied(self, genome: Genome, lengths: Ints) -> np.ndarray:
        """One genome for each row of `lengths` ([genome, move]), with that many slots of each move written."""
        genomes = np.repeat(genome[None], len(lengths), axis=0)
        which, move = np.nonzero(lengths)
        length = lengths[which, move]
        first = np.where(self.direction[move] > 0, self.anchor[move], self.anchor[move] - length)
        first = first + which * genome.size + self.decision[move] * genome.shape[1]
        cells = np.repeat(first - (np.cumsum(length) - length), length) + np.arange(length.sum())
        genomes.reshape(-1)[cells] = np.repeat(self.gene[move], length)
        return genomes


def list_moves(grid: Grid, genome: Genome, width: int, *, with_new_spells: bool, shift: int = 0) -> Moves:
    """Moves of up to `width` slots. New runs and rests are tried about hourly, at places offset by `shift`."""
    edge = np.ones((len(genome), grid.slots + 1), dtype=bool)
    np.not_equal(genome[:, 1:], genome[:, :-1], out=edge[:, 1:-1])
    decision, bound = np.nonzero(edge)
    inner = bound[:-1] < grid.slots
    decision, first, stop = decision[:-1][inner], bound[:-1][inner], bound[1:][inner]
    gene = genome[decision, first]
    usual = np.where(genome.max(axis=1) > 0, genome.max(axis=1), grid.top)[decision]
    opposite = np.where(gene > 0, 0, usual)
    length, ones = np.minimum(stop - first, width), np.ones_like(first)
    # Each spell is eaten into from either end by its neighbour, or at the horizon's ends by its opposite.
    before = np.where(first > 0, genome[decision, first - 1], opposite)
    after = np.where(stop < grid.slots, genome[decision, stop % grid.slots], opposite)
    distinct = (stop - first > width) | (before != after) | (width > 1)
    columns = [
        np.array([decision, first, ones, length, before]),
        np.array([decision, stop, -ones, length, after])[:, distinct],
    ]
    spacing = max(width, grid.hour)
    for change in (-1, 1) if grid.top.max() > 1 else ():
        possible = (gene > 0) & (gene + change > 0) & (gene + change <= grid.top[decision])
        columns.append(np.array([decision, first, ones, stop - first, gene + change])[:, possible])
        long = possible & (stop - first > 2 * spacing)
        columns.append(np.array([decision, first, ones, (stop - first) // 2, gene + change])[:, long])
        columns.append(np.array([decision, stop, -ones, (stop - first) // 2, gene + change])[:, long])
    if with_new_spells:
        places = np.arange(shift % spacing, grid.slots, spacing)
        spell, place = np.nonzero((places > first[:, None]) & (places + width < stop[:, None]))
        columns.append(np.array([decision[spell], places[place], ones[spell], ones[spell] * width, opposite[spell]]))
    moves = Moves(*np.concatenate(columns, axis=1))
    if not (grid.must_rest.any() or grid.must_run.any()):
        return moves
    forced = np.cumsum(np.pad([grid.must_run, grid.must_rest], ((0, 0), (0, 0), (1, 0))), axis=2)
    first, stop = moves.spans(moves.length)
    against = (moves.gene > 0).astype(int)
    return moves[forced[against, moves.decision, stop] == forced[against, moves.decision, first]]
