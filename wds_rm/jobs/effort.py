"""From the user's limits on a search to an Effort, and Ctrl-C."""

from __future__ import annotations

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from numbers import Integral, Real

from wds_rm.common.errors import InputError
from wds_rm.jobs.stopwatch import job_start
from wds_rm.validation.plan import Effort, Progress


def make_effort(
    *,
    time_limit: float | None = None,
    evaluations: int | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: Callable[[Progress], None] | None = None,
) -> Effort:
    """Call it first in a job: it starts the clock."""
    if time_limit is not None and not (isinstance(time_limit, Real) and 0 < time_limit < math.inf):
        raise InputError(f"{time_limit!r} is no length of time", place="--time-limit", cure="Give seconds above 0.")
    for flag, value, least in (("--evaluations", evaluations, 1), ("--seed", seed, 0), ("--workers", workers, 1)):
        if value is not None and not (isinstance(value, Integral) and value >= least):
            raise InputError(f"{value!r} cannot be used", place=flag, cure=f"Give a whole number from {least} up.")
    return Effort(
        started=job_start(),
        seed=int(seed),
        workers=int(workers or _available_cores()),
        evaluations=evaluations and int(evaluations),
        time_limit=time_limit,
        on_progress=progress or (lambda _: None),
    )


def _available_cores() -> int:
    from loky import cpu_count  # heeds a container's quota, and the limit on processes in Windows

    return int(cpu_count())


@contextmanager
def stopping_on_ctrl_c(interrupt: threading.Event) -> Iterator[None]:
    """The first Ctrl-C sets `interrupt`, so that the job can write its best so far. A second one stops it at once."""
    if threading.current_thread() is not threading.main_thread():  # only the main thread hears signals
        yield
        return

    def on_signal(*_: object) -> None:
        if interrupt.is_set():
            raise KeyboardInterrupt
        interrupt.set()

    previous = signal.signal(signal.SIGINT, on_signal)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
