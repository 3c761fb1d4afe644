"""What every scheduling method is given, and what it gives back."""

from __future__ import annotations

import math
import threading
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from wds_rm.hydraulics.run import Run
from wds_rm.networks.network import Network
from wds_rm.validation.judge import Verdict


@dataclass(frozen=True)
class Progress:
    """The best candidate so far. Its cost is the searched model's, not yet vouched for."""

    stage: str
    seconds: float  # since the job started
    evaluations: int = 0
    cost: float = math.nan
    feasible: bool = False
    share: float | None = None  # of the job that is done, where that is known


@dataclass(frozen=True)
class Effort:
    """How long to search. With neither limit, a search stops when it has converged."""

    seed: int = 0
    workers: int = 1
    evaluations: int | None = None
    time_limit: float | None = None  # seconds after `started` by which the method must have returned
    started: float = field(default_factory=time.monotonic)
    interrupt: threading.Event = field(default_factory=threading.Event)  # once set, return the best so far
    on_progress: Callable[[Progress], None] = lambda _: None

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.started

    @property
    def remaining(self) -> float:
        if self.interrupt.is_set():
            return 0.0
        return math.inf if self.time_limit is None else self.time_limit - self.elapsed


@dataclass(frozen=True, eq=False)
class Plan:
    """The best schedule that a method found, or the nearest to feasible, as the full model judged it."""

    verdict: Verdict
    reduced: Network | None = None  # the model that was searched
    reduced_run: Run | None = None  # the schedule on that model
    progress: tuple[Progress, ...] = ()
    notices: tuple[str, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)  # plain JSON values, for summary.json and the report
