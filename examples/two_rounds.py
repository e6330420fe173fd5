"""A scheme of two rounds, in which each node warns each neighbour of the interference that it will cause.

The neighbour counts that as noise, and forms its beams again:

    orchestrator compare --schemes sd-uscb,examples/two_rounds.py:two_rounds --in-process
"""

from dataclasses import replace

import numpy as np

from bs_node.schemes import Rounds, Station, ToEach, Transmission, places_in


def two_rounds(station: Station) -> Rounds:
    # Round 1 is SD-USCB's: locations, to every neighbour.
    users = station.schedule()
    places = yield station.locations_of(users)
    problem = station.beamforming_problem(users, station.map.leakage(places_in(places)))
    beams = station.solve(problem)

    # Round 2: tr(Vᴴ R V) at each of a neighbour's users, to that neighbour alone. Both rounds use only `fresh`
    # messages here, because an older one would be about other users.
    warnings = {
        cell: np.einsum(
            "nk,tnm,mk->t", beams.conj(), station.map.covariances(theirs), beams
        ).real.astype(np.float32)
        for cell, theirs in places.fresh.items()
    }
    heard = yield ToEach(warnings)

    noise = np.ones(len(users)) + sum(heard.fresh.values())
    return Transmission(
        users, station.solve(replace(problem, channels=problem.channels / np.sqrt(noise)[:, None]))
    )
