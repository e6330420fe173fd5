"""An epoch's parts, timed side by side in one process."""

import time
from collections.abc import Callable
from contextlib import closing
from typing import Any

import numpy as np
import pandas as pd
import zmq

from bs_node.backhaul import frames
from bs_node.beamforming.fast import solve_fast
from bs_node.scheduling import pfzfg
from channel_server.emulation.emulator import Emulator
from channel_server.models import count_transmitters, open_world
from orchestrator.studies.solver_trials import OURS, SMALL, Moment, moments, run_trials
from orchestrator.watcher import Watcher
from sduscb.network.endpoints import Endpoint
from sduscb.network.sockets import Network
from sduscb.protocol.locations import pack_places
from sduscb.scenario.file import load_scenario


def solvers(quick: bool, watcher: Watcher) -> pd.DataFrame:
    """Each ratio is the median, over the problems that both solved, against our solver."""
    problems = [
        moment.beamforming
        for moment in moments(SMALL if quick else {}, 20 if quick else 200, watcher)
    ]
    trials = run_trials(problems, 1, watcher)
    rows = []
    for name, each in trials.items():
        own, ours = (
            np.array([(trial.seconds, trial.objective) for trial in some[: len(each)]])
            for some in (each, trials[OURS])
        )
        slower, reached = np.median(own / ours, axis=0)
        rows.append(
            {
                "solver": name,
                "problems": len(each),
                **_times(own[:, 0]),
                "time_ratio": slower,
                "objective": own[:, 1].mean(),
                "objective_ratio": reached,
            }
        )
    return pd.DataFrame(rows)


def stages(quick: bool, watcher: Watcher) -> pd.DataFrame:
    """Both messages go from a PUB to a SUB socket over loopback TCP."""
    settings = SMALL if quick else {}
    world = open_world(load_scenario(settings, {}, count_transmitters))
    emulator, site = Emulator(world), world.sites[0]
    with closing(Network(None, False)) as network:
        publisher, address = network.listen(
            zmq.XPUB, Endpoint("127.0.0.1", 0), {}, {zmq.RCVTIMEO: 5000}
        )
        subscriber = network.connect(
            zmq.SUB, address, None, {zmq.SUBSCRIBE: b"", zmq.RCVTIMEO: 5000}
        )
        publisher.recv()

        def carry(payload: bytes) -> bytes:
            publisher.send(payload)
            return subscriber.recv()

        def locations(moment: Moment) -> bytes:
            places = moment.peers_places[: len(moment.beamforming.weights)]
            return frames.encode(
                None, 0, 1000, time.monotonic_ns(), 1, frames.Locations(pack_places(places, site))
            )

        def serve(moment: Moment) -> None:
            for cell in moment.on_air:
                emulator.observation(cell, emulator.now.users_of(cell)).encode()
            emulator.transmit(moment.on_air)

        epochs = moments(settings, 20 if quick else 500, watcher)
        bare = bytes(len(locations(epochs[0])))
        parts: dict[str, Callable[[Moment], Any]] = {
            "scheduler (PFZFG)": lambda moment: pfzfg(moment.scheduling),
            "map query and leakage": lambda moment: moment.map.leakage(moment.peers_places),
            "solver": lambda moment: solve_fast(moment.beamforming),
            "server's epoch": serve,
            "location message: pack, send, receive, unpack": lambda moment: frames.decode(
                carry(locations(moment)), site
            ),
            f"bare ZeroMQ message of {len(bare)} B": lambda _: carry(bare),
        }
        rows = []
        for name, part in parts.items():
            seconds = []
            for moment in epochs:
                began = time.perf_counter()
                part(moment)
                seconds.append(time.perf_counter() - began)
            rows.append({"part": name, **_times(seconds)})
    table = pd.DataFrame(rows)
    return table.assign(ratio_to_bare_message=table["median_ms"] / table["median_ms"].iloc[-1])


def _times(seconds: Any) -> dict[str, float]:
    return {
        "median_ms": float(np.median(seconds)) * 1000,
        "p99_ms": float(np.percentile(seconds, 99)) * 1000,
    }
