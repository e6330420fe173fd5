"""The baselines that send nothing over the backhaul."""

from bs_node.schemes import Rounds, Station, Transmission, scheme


@scheme(needs_map=False, sends=False, senses=False)
def pwmmse(station: Station) -> Transmission:
    """Per-cell WMMSE: each cell acts as if the others did not exist."""
    return station.beamform(station.schedule())


@scheme(needs_map=False, sends=False, senses=False, inter_cell_csi="outgoing")
def salinr_perfect(station: Station) -> Rounds:
    """SALINR beamforming on the true channels to the neighbours' scheduled users, which an oracle gives."""
    users = station.schedule()
    channels = yield station.ask_csi(users)
    return station.beamform(users, channels.T @ channels.conj())
