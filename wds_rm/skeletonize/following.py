"""How each junction of the full model follows the nodes that are kept."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from wds_rm.common.arrays import Ints
from wds_rm.skeletonize.elimination import Linearised
from wds_rm.skeletonize.layout import connected
from wds_rm.skeletonize.pipes import Pipes

_LEAST_WEIGHT = 0.01
_BLOCK = 32  # kept nodes at a time, which bounds the memory


def head_weights(pipes: Pipes, kept: Ints, size: int) -> sparse.csr_array:
    """[node, node]: each head as a weighted mean of the kept nodes' heads, in a linearised network of these pipes."""
    part = connected(pipes.ends, size)
    given = np.isin(np.arange(size), kept) | ~np.isin(part, part[kept])
    if given.all():
        return sparse.diags_array(np.isin(np.arange(size), kept).astype(float)).tocsr()
    linear, blocks = Linearised(pipes, pipes.ends, given), []
    for start in range(0, len(kept), _BLOCK):
        weights = linear.weights(kept[start : start + _BLOCK])
        blocks.append(sparse.csr_array(np.where(weights > _LEAST_WEIGHT, weights, 0)))
    found = sparse.hstack(blocks).tocoo()
    return sparse.csr_array((found.data / found.sum(axis=1)[found.row], (found.row, kept[found.col])), (size, size))
