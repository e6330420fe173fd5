"""SD-USCB with priced rounds: after the locations, nodes trade expected interference and its prices, a byte a user."""

from typing import Any

import numpy as np

from bs_node.beamforming.priced import improve_priced, interference_prices
from bs_node.schemes import (
    Rounds,
    Sizes,
    Station,
    ToEach,
    Transmission,
    is_places,
    places_in,
    scheme,
)
from sduscb.geometry import Floats
from sduscb.roster import carry, rows_in

_STEPS_AN_OCTAVE = 4  # so a byte spans 2⁻³² to 2³², in steps of 0.75 dB


def pack_levels(values: Floats) -> bytes:
    """One byte for each value that is not negative. The byte 0 stands for nothing at all."""
    levels = np.rint(_STEPS_AN_OCTAVE * np.log2(np.maximum(values, 1e-30))) + 128
    return bytes(np.clip(levels, 0, 255).astype(np.uint8))


def unpack_levels(packed: bytes) -> Floats:
    levels = np.frombuffer(packed, np.uint8).astype(float)
    return np.where(levels > 0, 2 ** ((levels - 128) / _STEPS_AN_OCTAVE), 0)


def _is_well_formed(message: Any, sender: int, sizes: Sizes) -> bool:
    return isinstance(message, bytes) or is_places(message)


@scheme(
    message_name="Location or price message",
    max_message_bytes=lambda sizes: 64 + 4 * sizes.max_users,
    check=_is_well_formed,
)
def sd_uscb_priced(station: Station) -> Rounds:
    """Start from SD-USCB's beams, and improve them in `beamforming.price_rounds` rounds of two messages each."""
    users = station.schedule()
    places = yield station.locations_of(users)
    problem = station.beamforming_problem(users, station.map.leakage(places_in(places)))
    beams = station.solve(problem)

    # Only this epoch's messages fit this epoch's users. Until a neighbour's comes, what it last said of each user
    # stands in for its interference, and the mean of our own prices for its prices, which is what SALINR charges.
    rows = rows_in(station.state.get("numbers", station.user_numbers), station.user_numbers)
    expected = {
        cell: np.where(rows >= 0, carry(levels, rows), levels.mean())
        for cell, levels in station.state.get("interference", {}).items()
        if len(rows)
    }
    station.state.update(numbers=station.user_numbers, interference=expected)
    prices: dict[int, Floats] = {}
    for _ in range(station.settings.beamforming.price_rounds):
        caused = {
            cell: pack_levels(station.map.interference(theirs, beams))
            for cell, theirs in places.fresh.items()
        }
        for cell, packed in (yield ToEach(caused)).fresh.items():
            if len(packed) == len(users) > 0:
                levels = unpack_levels(packed)
                expected.setdefault(cell, np.full(len(station.weights), levels.mean()))[users] = (
                    levels
                )
        noise = np.ones(len(users)) + sum(each[users] for each in expected.values())

        own_prices = interference_prices(problem, beams, noise)
        for cell, packed in (yield pack_levels(own_prices)).fresh.items():
            if cell in caused and len(packed) == len(places[cell]):
                prices[cell] = unpack_levels(packed)

        if prices and len(users):
            charged = [
                prices.get(cell, np.full(len(theirs), own_prices.mean()))
                for cell, theirs in places.items()
            ]
            beams = improve_priced(
                problem,
                beams,
                noise,
                station.map.leakage(places_in(places), np.concatenate(charged)),
            )
    return Transmission(users, beams)
