"""Cheaper pump schedules from an EPANET file."""

__version__ = "0.1.0"
