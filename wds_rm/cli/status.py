"""Exit statuses."""

DONE = 0
BAD_INPUT = 2
INFEASIBLE = 3  # the results are still written
INTERRUPTED = 130  # before there was anything to write
