"""How a correction ends."""

import enum


class Status(enum.IntEnum):
    RUNNING = 0
    CONVERGED = 1
    STALLED = 2
    MAX_ITERATIONS = 3
    IMPACT = 4
    ESCAPE = 5
    LOST_MODE = 6
    INACCURATE = 7
    REFERENCE_FAILED = 8
    INFEASIBLE = 9


STATUS_NAMES = tuple(status.name.lower().replace("_", "-") for status in Status)
