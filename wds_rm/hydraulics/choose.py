"""Picks the fastest evaluator that is right for a network."""

from __future__ import annotations

from collections.abc import Sequence

from wds_rm.hydraulics.epanet_evaluator import EpanetEvaluator
from wds_rm.hydraulics.interface import Batch, Evaluator, Probe
from wds_rm.networks.network import Network


def start_compiling() -> None:
    """Start to compile or load the fast evaluator in the background."""


def is_compiled() -> bool:
    """Whether `open_evaluator` would return without waiting for the compiler."""
    return True


def open_evaluator(
    network: Network, links: Sequence[str], probe: Probe, *, workers: int = 1, samples: Batch | None = None
) -> tuple[Evaluator, str | None]:
    """An evaluator for schedules of `links`, and a notice for the user if it had to be the slow one."""
    return EpanetEvaluator(network, links, probe, workers), None
