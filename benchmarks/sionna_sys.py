"""Time Sionna SYS and this testbed on the same network, in one process and on one thread.

It needs `sionna-no-rt` beside the testbed. docs/measured/peer.md has the command and the figures.
"""

import math
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any

import click
import numpy as np
import sionna.phy
import sionna.sys
import torch
from scipy.optimize import linear_sum_assignment
from sionna.phy import channel, mimo, ofdm
from sionna.phy.channel import tr38901

from orchestrator import Simulation

CELLS, USERS = 21, 10  # seven sites of three sectors, and the users of each cell
ROWS, COLUMNS = 4, 8
CARRIER_HZ, BAND_HZ, SUBBANDS = 30e9, 400e6, 16
POWER_DBM, NOISE_FIGURE_DB = 35.0, 9.0
SPACING_M, TILT_DEG, SPEED_MPS = 200.0, 6.0, 0.83
EPOCH_S, INSTANTS, SLOTS = 0.02, 8, 160  # each side draws its channel once an epoch
OVERHEAD = 0.18
SUBBAND_ELEMENTS = round(264 * 12 * 14 * (1 - OVERHEAD) / SUBBANDS)  # for data, in one slot
OUR_EPOCHS = 10  # for each of Sionna's, so that ours can be timed as well

SCENARIO = {
    "cells": CELLS,
    "channel.model": "umi",
    "layout.sectors": 3,
    "layout.wrap_around": True,
    "layout.lattice_turn_deg": 30.0,
    "layout.site_spacing_m": SPACING_M,
    "layout.min_range_m": 10.0,
    "layout.downtilt_deg": TILT_DEG,
    "users.per_cell": USERS,
    "users.speed_mps": SPEED_MPS,
    "radio.tx_antennas": ROWS * COLUMNS,
    "radio.array_rows": ROWS,
    "radio.element": "tr38901",
    "radio.carrier_ghz": CARRIER_HZ / 1e9,
    "radio.bandwidth_mhz": BAND_HZ / 1e6,
    "radio.power_dbm": POWER_DBM,
    "radio.noise_figure_db": NOISE_FIGURE_DB,
    "timing.epoch_ms": 1000 * EPOCH_S,
    "air.subbands": SUBBANDS,
    "air.instants": INSTANTS,
    "link.model": "nr",
    "link.pattern": "D",
    "link.overhead": OVERHEAD,
    "map.grid_m": 5.0,
    "map.fill_m": 12.0,
}
# Like Sionna's, these cells do not coordinate, and send one beam at a time.
ONE_BEAM = {"scheme": "pwmmse", "scheduling.max_users": 1}


class Side:
    """One simulator, with the processor time of each stage and the rates of each epoch."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.stage_s: dict[str, float] = defaultdict(float)
        # For each epoch, a cell's mean bit/s/Hz: as decoded, and by Shannon at the same SINRs.
        self.efficiencies: list[tuple[float, float]] = []
        self.setup_s = 0.0

    @contextmanager
    def timing(self, stage: str, repeats: float = 1.0) -> Iterator[None]:
        """Charge the block's processor time to `stage`, `repeats` times over."""
        began = time.process_time()
        yield
        self.stage_s[stage] += repeats * (time.process_time() - began)

    def settle(self) -> None:
        """Keep the time of the set-up apart, and forget the epochs that warmed up."""
        self.setup_s = self.stage_s["set-up"]
        self.stage_s.clear()
        self.efficiencies.clear()

    def epoch_s(self, *stages: str) -> float:
        """Return an epoch's mean processor time in `stages`, by default in all."""
        return sum(self.stage_s[each] for each in stages or self.stage_s) / len(self.efficiencies)


class Ours(Side):
    """The testbed's in-process engine, with `settings` on top of the scenario."""

    def __init__(self, name: str, settings: dict[str, Any]) -> None:
        super().__init__(name)
        with self.timing("set-up"):
            self._simulation = Simulation(SCENARIO, settings)
            self._simulation.reset()
            self._simulation.step()  # which compiles whatever is left

    def play(self) -> None:
        """Play `OUR_EPOCHS` epochs."""
        for _ in range(OUR_EPOCHS):
            with self.timing("epoch"):
                step = self._simulation.step()
            decoded, sinr = np.concatenate(step.rates), np.concatenate(step.sinr)
            self.efficiencies.append((decoded.sum() / CELLS, np.log2(1 + sinr).sum() / CELLS))


class Peer(Side):
    """Sionna's blocks, in its default precision, on a grid of one point for each subband.

    Only `slots` of each epoch are played, and the time of the rest is taken to be the same.
    """

    def __init__(self, slots: int) -> None:
        super().__init__(f"Sionna SYS {version('sionna-no-rt')}")
        self._slots = slots
        self._power_w = 10 ** (POWER_DBM / 10 - 3)
        self._noise_w = torch.tensor(BAND_HZ * 10 ** ((-174 + NOISE_FIGURE_DB) / 10 - 3))
        self._serving = torch.arange(CELLS).repeat_interleave(USERS)
        self._rates, self._reports = torch.zeros(CELLS, USERS), torch.zeros(CELLS, USERS)
        self._acks = torch.full((CELLS, USERS), -1)
        with self.timing("set-up"):
            self._channels = _drop_users()
            self._order, self.misplaced = _associate(self._channels)
            grid = ofdm.ResourceGrid(1, SUBBANDS, BAND_HZ / SUBBANDS, CELLS, USERS)
            streams = mimo.StreamManagement(np.eye(CELLS, dtype=int)[self._serving], USERS)
            self._schedule = sionna.sys.PFSchedulerSUMIMO(USERS, SUBBANDS, 1, batch_size=CELLS)
            # A subband has one user, for whom the matched beam is both the best and the quickest.
            self._precode = ofdm.CBFPrecodedChannel(grid, streams)
            self._receive = ofdm.LMMSEPostEqualizationSINR(grid, streams)
            self._combine, self._decode = sionna.sys.EESM(), sionna.sys.PHYAbstraction()
            self._adapt = sionna.sys.OuterLoopLinkAdaptation(self._decode, USERS, batch_size=CELLS)

    @torch.no_grad()
    def play(self) -> None:
        """Play one epoch."""
        with self.timing("channel"):
            instants, gains = self._draw()
        bits, shannon, repeats = 0.0, 0.0, SLOTS / self._slots
        for slot in range(self._slots):
            now = slot * INSTANTS // self._slots
            with self.timing("beams", repeats):
                sinr = self._transmit(instants[now], gains[now])
            with self.timing("link", repeats):
                bits += repeats * self._deliver(sinr)
            shannon += float(self._rates.sum()) / (self._slots * SUBBANDS * CELLS)
        self.efficiencies.append((bits / (CELLS * BAND_HZ * EPOCH_S), shannon))

    def _draw(self) -> tuple[list[torch.Tensor], torch.Tensor]:
        """Return an epoch's channels by instant, and the users' gains from their own cells.

        A channel is `[1, all users, 1, cells, antennas, 1, subbands]`, and the gains are
        `[instants, cells, 1, subbands, users]`.
        """
        offsets_hz = channel.subcarrier_frequencies(SUBBANDS, BAND_HZ / SUBBANDS)
        paths = (each(INSTANTS, INSTANTS / EPOCH_S) for each in self._channels)
        whole = torch.cat([channel.cir_to_ofdm_channel(offsets_hz, *each) for each in paths], 1)
        whole = whole[:, self._order]
        own = whole[0, torch.arange(CELLS * USERS), 0, self._serving].abs().square().sum(1)
        gains = own.reshape(CELLS, USERS, INSTANTS, 1, SUBBANDS).permute(2, 0, 3, 4, 1)
        return [each.contiguous() for each in whole.split(1, dim=5)], gains

    def _transmit(self, channels: torch.Tensor, gains: torch.Tensor) -> torch.Tensor:
        """Schedule and send one slot. Return the SINRs, `[cells, 1, subbands, users, 1]`."""
        chosen = self._schedule(self._rates, torch.log2(1 + gains * self._power_w / self._noise_w))
        power = self._power_w * chosen.permute(4, 0, 3, 1, 2)  # in the noise's units: a whole band
        sinr = self._receive(self._precode(channels, power), self._noise_w)
        by_cell: torch.Tensor = sinr.reshape(1, SUBBANDS, CELLS, USERS, 1).permute(2, 0, 1, 3, 4)
        # Fairness by decoded bits would spend the band on users who can decode nothing.
        self._rates = torch.log2(1 + by_cell).sum((1, 2, 4))
        return by_cell

    def _deliver(self, sinr: torch.Tensor) -> float:
        """Choose each user's MCS from its last report, and return the bits that all decode."""
        table = {"mcs_table_index": 2, "mcs_category": 1}  # the downlink's, up to 256QAM
        elements = SUBBAND_ELEMENTS * (sinr > 0).sum((1, 2, 4))
        mcs = self._adapt(elements, self._acks, self._reports, **table)
        self._reports = self._combine(sinr, mcs, **table)
        bits, self._acks, *_ = self._decode(
            mcs, sinr_eff=self._reports, num_allocated_re=elements, **table
        )
        return float(bits.sum())


def _drop_users() -> list[tr38901.UMi]:
    """Return Sionna's channels from every cell to the users of each cell in turn.

    One draw for all users would hold several arrays of over 3 GB.
    """
    places, sites, facing, aims, velocities, indoors, los, images = sionna.sys.gen_hexgrid_topology(
        batch_size=1,
        num_rings=1,
        num_ut_per_sector=USERS,
        scenario="umi",
        isd=SPACING_M,
        indoor_probability=0.0,
        min_ut_height=1.5,
        max_ut_height=1.5,
        min_ut_velocity=SPEED_MPS,
        max_ut_velocity=SPEED_MPS,
    )
    aims[..., 1] = math.radians(TILT_DEG)
    panel = tr38901.PanelArray(ROWS, COLUMNS, "single", "V", "38.901", CARRIER_HZ)
    handset = tr38901.PanelArray(1, 1, "single", "V", "omni", CARRIER_HZ)
    channels = []
    for own in torch.arange(CELLS * USERS).split(USERS):
        umi = tr38901.UMi(CARRIER_HZ, "low", handset, panel, "downlink", spec_version="16.1")
        umi.set_topology(
            places[:, own], sites, facing[:, own], aims,
            velocities[:, own], indoors[:, own], los, images[:, :, own],
        )  # fmt: skip
        channels.append(umi)
    return channels


def _associate(channels: list[tr38901.UMi]) -> tuple[torch.Tensor, float]:
    """Give each user the strongest cell that it can have, since Sionna needs `USERS` in each.

    Returns:
        The users in the order of their cells, and the share who hear another cell better.
    """
    gains = torch.cat([each(1, 1.0)[0].abs().square().sum((0, 2, 4, 5, 6)) for each in channels])
    seats, users = linear_sum_assignment(gains.log().T.repeat_interleave(USERS, 0), maximize=True)
    return torch.tensor(users), float(np.mean(gains.argmax(1).numpy()[users] != seats // USERS))


def _report(peer: Peer, ours: list[Ours]) -> None:
    def row(title: str, *cells: str) -> None:
        print(f"{title:44}", *(f"{each:>17}" for each in cells))

    sides = [peer, *ours]
    row("", *(each.name for each in sides))
    row("Set-up [s]", *(f"{each.setup_s:.1f}" for each in sides))
    row("An epoch of 20 ms [s]", *(f"{each.epoch_s():.3f}" for each in sides))
    row(
        "Air time in a processor second [ms]",
        *(f"{1e3 * EPOCH_S / each.epoch_s():.2f}" for each in sides),
    )
    decoded, shannon = np.transpose([np.mean(each.efficiencies, axis=0) for each in sides])
    row("A cell's decoded rate [bit/s/Hz]", *(f"{each:.2f}" for each in decoded))
    row("Shannon's at the same SINRs [bit/s/Hz]", *(f"{each:.2f}" for each in shannon))
    draw_s, beams_s, link_s = map(peer.epoch_s, ("channel", "beams", "link"))
    for case, epoch_s in {
        "Speed, over Sionna's": peer.epoch_s(),
        "  if Sionna made beams once an instant": draw_s + beams_s * INSTANTS / SLOTS + link_s,
        "  if Sionna never drew its channel again": beams_s + link_s,
    }.items():
        row(case, "", *(f"{epoch_s / each.epoch_s():.1f}" for each in ours))
    print(
        f"\nSionna takes {draw_s:.1f} s for a draw. In a slot it takes "
        f"{1000 * beams_s / SLOTS:.1f} ms for beams and SINRs, and {1000 * link_s / SLOTS:.1f} ms "
        f"for the link.\n{peer.misplaced:.0%} of its users hear another cell better than their own."
    )


@click.command()
@click.option(
    "--turns",
    type=click.IntRange(1),
    default=2,
    show_default=True,
    help="How many turns are timed.",
)
@click.option(
    "--quick",
    is_flag=True,
    help="One turn with no warm-up, a tenth of Sionna's slots, and coarse maps: rough rates.",
)
def main(turns: int, quick: bool) -> None:
    """Print the air time that each side simulates in a processor second, and its rates.

    The sides take turns, so that a change in the machine's speed affects all alike.
    """
    torch.set_num_threads(1)
    sionna.phy.config.device, sionna.phy.config.seed = "cpu", 0
    ours = [
        Ours("SD-USCB", {"map.grid_m": 12.0} if quick else {}),
        Ours("Ours, one beam", ONE_BEAM),
    ]
    peer = Peer(SLOTS // 10 if quick else SLOTS)
    sides: list[Peer | Ours] = [peer, *ours]
    for side in sides:
        if not quick:
            side.play()  # the outer loops and the fairness weights settle
        side.settle()
    for _ in range(1 if quick else turns):
        for side in sides:
            side.play()
    _report(peer, ours)


if __name__ == "__main__":
    main()
