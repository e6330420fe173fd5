"""A scheme of two rounds, in which each node warns its neighbours of its interference.

Each neighbour counts that as noise, and forms its beams again:

    orchestrator compare --schemes sd-uscb,examples/two_rounds.py:two_rounds --in-process

This shows how to write rounds, and is not a good scheme: it gets about 12 % less rate than
`sd-uscb`. The built-in `sd-uscb-priced` uses such warnings with prices, and gains from them.
"""

from dataclasses import replace

import numpy as np

from bs_node.schemes import Rounds, Station, ToEach, Transmission, places_in


def two_rounds(station: Station) -> Rounds:
    """Form SD-USCB's beams, trade the interference that they would cause, and form them again."""
    # Round 1 is SD-USCB's. It sends the locations to every neighbour.
    users = station.schedule()
    places = yield station.locations_of(users)
    problem = station.beamforming_problem(users, station.map.leakage(places_in(places)))
    beams = station.solve(problem)

    # Round 2 tells each neighbour the power that these beams put on each of its users. It uses
    # only `fresh` messages, because an older one would be about other users.
    warnings = {
        cell: station.map.interference(theirs, beams).astype(np.float32)
        for cell, theirs in places.fresh.items()
    }
    heard = yield ToEach(warnings)

    noise = np.ones(len(users)) + sum(heard.fresh.values())
    whitened = problem.channels / np.sqrt(noise)[:, None]
    return Transmission(users, station.solve(replace(problem, channels=whitened)))
