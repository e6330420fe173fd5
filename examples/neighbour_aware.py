"""A scheduler that holds back users who are near the neighbours' users, or who suffer interference.

    orchestrator compare --schemes sd-uscb --in-process \\
        --sweep scheduling.scheduler=pfzfg,examples/neighbour_aware.py:neighbour_aware
"""

from dataclasses import replace

import numpy as np

from bs_node.scheduling import SchedulingProblem, pfzfg

NEAR_M = 20.0


def neighbour_aware(problem: SchedulingProblem) -> np.ndarray:
    """Run PFZFG with measured interference as noise, and less weight on users in a crowd."""
    theirs = np.concatenate([np.empty((0, 2)), *problem.neighbour_places.values()])
    distances = np.linalg.norm(problem.places[:, None] - theirs, axis=2)
    crowd = (distances < NEAR_M).sum(axis=1)
    channels = problem.channels / np.sqrt(1 + problem.interference)[:, None]
    return pfzfg(replace(problem, channels=channels, weights=problem.weights / (1 + 0.1 * crowd)))
