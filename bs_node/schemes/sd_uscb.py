"""SD-USCB, the paper's scheme, and its variants. Only scheduled users' locations cross the backhaul."""

from dataclasses import replace

from bs_node.schemes import Rounds, Station, is_places, places_in, scheme


@scheme(
    message_name="Location message",
    max_message_bytes=lambda sizes: 64 + 4 * sizes.max_users,
    check=lambda message, sender, sizes: is_places(message),
)
def sd_uscb(station: Station) -> Rounds:
    """The paper's four stages, with the second-moment map and the real-time solver."""
    # Stage I, sensing: the node has already fused the last epoch's echoes into its users' tracks.

    # Stage II, per-cell scheduling.
    users = station.schedule()

    # Stage III, information exchange: trade locations, and look the neighbours' up in the map.
    heard = yield station.locations_of(users)
    leakage = station.map.leakage(places_in(heard))

    # Stage IV, distributed ISAC beamforming.
    return station.beamform(users, leakage)


# As printed: the map's four paths add in phase, and Algorithm 2 forms the beams.
sd_uscb_paper = replace(sd_uscb, coherence=1.0, map_paths=4, beamformer="dualopt")

# The same, but each user is charged the leakage of its own beam and not the average.
slinr = replace(sd_uscb, coherence=1.0, map_paths=4, beamformer="dualopt-slinr")
