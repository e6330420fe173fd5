"""Stage II: each cell picks the users to serve in an epoch. The names in `__all__` are public."""

from bs_node.scheduling.pfzfg import pfzfg
from bs_node.scheduling.problem import Scheduler, SchedulingProblem

__all__ = ["Scheduler", "SchedulingProblem", "pfzfg"]
