"""Cheaper pump schedules from an EPANET file."""
