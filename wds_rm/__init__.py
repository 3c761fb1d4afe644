"""Cheaper pump schedules from an EPANET file."""

# These names are the public API. Each is imported on first use, so that `wds-rm --help` loads no heavy library.

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

__version__ = "0.1.0"

_MODULES = {
    "InputError": "common.errors",
    "Operation": "jobs.result",
    "Progress": "validation.plan",
    "ScheduleResult": "jobs.result",
    "optimize": "jobs.optimize",
    "validate": "jobs.validate",
}
__all__ = sorted(_MODULES)


def __getattr__(name: str):
    if name not in _MODULES:
        raise AttributeError(f"module 'wds_rm' has no attribute '{name}'")
    return getattr(_import_module(f"wds_rm.{_MODULES[name]}"), name)
