"""Train a small scheduling policy through `Simulation.step`, by the cross-entropy method.

The policy scores each user with a weighted sum of three features, and serves the best. It starts
from random weights, and is judged on seeds that it was not trained on:

    python examples/train_policy.py
"""

import numpy as np

import orchestrator
from bs_node.scheduling import SchedulingProblem

SCENARIO = {
    "scheme": "pwmmse",
    "cells": 2,
    "epochs": 12,
    "users.per_cell": 12,
    "scheduling.max_users": 4,
    "radio.tx_antennas": 8,
}
GENERATIONS, CANDIDATES, ELITE = 4, 10, 3
TEST_SEEDS = (100, 101, 102)


def act(policy: np.ndarray, seen: SchedulingProblem) -> np.ndarray:
    """The users whom `policy` serves."""
    features = np.log([seen.weights, np.linalg.norm(seen.channels, axis=1), 1 + seen.interference])
    return np.argsort(-policy @ features)[: seen.max_users]


def play(simulation: orchestrator.Simulation, policy: np.ndarray | None, seed: int) -> float:
    """Return one episode's geometric-mean rate in bit/s/Hz. Without a policy, PFZFG plays."""
    observations, rates = simulation.reset(seed), []
    while True:
        schedules = None if policy is None else [act(policy, seen) for seen in observations]
        step = simulation.step(schedules)
        observations = step.observations
        rates.append(np.concatenate(step.rates))
        if step.done:
            return float(np.exp(np.log(np.maximum(np.mean(rates, axis=0), 1e-3)).mean()))


def main() -> None:
    """Train a policy, and print its rate beside those of random policies and of PFZFG."""
    simulation, rng = orchestrator.Simulation(SCENARIO), np.random.default_rng(0)
    untrained = rng.normal(size=(len(TEST_SEEDS), 3))
    mean, spread = np.zeros(3), np.ones(3)
    for generation in range(GENERATIONS):
        candidates = rng.normal(mean, spread, (CANDIDATES, 3))
        scores = [play(simulation, policy, seed=generation) for policy in candidates]
        elite = candidates[np.argsort(scores)[-ELITE:]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.1
    contenders = {
        "untrained policies": untrained,
        "the trained policy": [mean] * 3,
        "the built-in scheduler, PFZFG": [None] * 3,
    }
    print("Geometric-mean rate over users, on seeds that training did not use")
    for name, policies in contenders.items():
        episodes = zip(policies, TEST_SEEDS, strict=True)
        rate = np.mean([play(simulation, policy, seed) for policy, seed in episodes])
        print(f"{name}: {rate:.3f} bit/s/Hz")


if __name__ == "__main__":
    main()
