"""The order in which junctions are eliminated, and the edges that this adds. Done once for all schedules."""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Sequence
from itertools import combinations

from wds_rm.hydraulics.compiled.rows import Edge, Fill, Node


def plan_elimination(
    junctions: Sequence[Node], ground: Node, pairs: Iterable[Sequence[int]]
) -> tuple[list[Node], dict[tuple[Node, Node], Edge]]:
    """Give each junction its edges and fills. Returns the junctions in order, and the edge between any two nodes."""
    order = _by_least_degree(len(junctions), pairs)
    edges = {}
    for position, later in order:
        node = junctions[position]
        node.edges = [Edge(node=other) for other in (ground, *(junctions[i] for i in later))]
        for edge in node.edges:
            edges[node, edge.node] = edges[edge.node, node] = edge
    for node in junctions:
        node.fills = [Fill(first=a, second=b, joined=edges[a.node, b.node]) for a, b in combinations(node.edges, 2)]
    return [junctions[position] for position, _ in order], edges


def _by_least_degree(count: int, pairs: Iterable[Sequence[int]]) -> list[tuple[int, list[int]]]:
    """Each junction with the neighbours it has left. Those that wait on no other come first, so that the processor
    can overlap their work."""
    neighbours: list[set[int]] = [set() for _ in range(count)]
    for a, b in pairs:
        if a < count and b < count:
            neighbours[a].add(b)
            neighbours[b].add(a)
    depth, order = [0] * count, {}
    queue = sorted((len(others), 0, node) for node, others in enumerate(neighbours))
    while queue:
        *rank, node = heapq.heappop(queue)
        if node in order or rank != [len(neighbours[node]), depth[node]]:
            continue
        order[node] = sorted(neighbours[node])
        for other in order[node]:
            neighbours[other] = (neighbours[other] | neighbours[node]) - {node, other}
            depth[other] = max(depth[other], depth[node] + 1)
            heapq.heappush(queue, (len(neighbours[other]), depth[other], other))
    return sorted(order.items(), key=lambda item: (depth[item[0]], len(item[1])))
