"""A scheme that sends each scheduled user's proportional-fair weight with its location.

A node then protects the neighbours' worst-served users more than the others:

    orchestrator compare --in-process \\
        --schemes sd-uscb,examples/weighted_leakage.py:weighted_leakage
"""

import numpy as np

from bs_node.schemes import Rounds, Station


def weighted_leakage(station: Station) -> Rounds:
    """Act as SD-USCB does, but scale the leakage to each user by that user's weight."""
    users = station.schedule()
    own_weights = station.weights[users]

    # A user's place takes 4 bytes, and its weight 2. The answer is {neighbour: message}.
    heard = yield {"places": station.locations_of(users), "weights": own_weights.astype(np.float16)}

    leakage = np.zeros((station.antennas, station.antennas), complex)
    for message in heard.values() if len(users) else ():  # with handover, a cell may be empty
        leakage += station.map.leakage(message["places"], message["weights"] / own_weights.mean())
    return station.beamform(users, leakage)
