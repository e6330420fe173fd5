"""A scheme that sends each scheduled user's proportional-fair weight with its location.

A node then protects the neighbours' worst-served users more than the others:

    orchestrator compare --schemes sd-uscb,examples/weighted_leakage.py:weighted_leakage --in-process
"""

import numpy as np

from bs_node.schemes import Rounds, Station


def weighted_leakage(station: Station) -> Rounds:
    users = station.schedule()
    own_weights = station.weights[users]

    # One round: 4 bytes a user for its place, and 2 for its weight. Back comes {neighbour: message}.
    heard = yield {"places": station.locations_of(users), "weights": own_weights.astype(np.float16)}

    leakage = np.zeros((station.antennas, station.antennas), complex)
    for message in heard.values() if len(users) else ():  # with handover, a cell may be empty
        leakage += station.map.leakage(message["places"], message["weights"] / own_weights.mean())
    return station.beamform(users, leakage)
