"""A Numba evaluator that steps through time as EPANET does, for many schedules at once."""
