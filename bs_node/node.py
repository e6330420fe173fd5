"""A base station's epoch loop."""

import contextlib
from pathlib import Path

import numpy as np

from bs_node.algorithms import load_beamformer, load_scheduler
from bs_node.backhaul.links import taking_part
from bs_node.beamforming.problem import BeamformingResult
from bs_node.cell import Cell
from bs_node.coordination import Choice, Knowledge, choose_coordination
from bs_node.radio import EpochOverError, Radio
from bs_node.stopwatch import Stopwatch
from sduscb.geometry import Indices
from sduscb.process.client import Epoch, RunClient
from sduscb.process.cores import prepare_compute_thread
from sduscb.protocol.messages import NodeReport, NodeWelcome, Traffic
from sduscb.scenario.names import SCHEMES

_SUBMIT_SHARE = 0.1  # of a real-time epoch, kept for the beams' way to the server


class Node:
    def __init__(self, client: RunClient[NodeWelcome], number: int, ckm: Path | None, allow_plug_ins: bool) -> None:
        settings = client.settings
        self._client, self._cell, self._radio = client, Cell(settings), Radio(client, number)
        self._schedule = load_scheduler(settings.scheduling, allow_plug_ins)
        self._beamform = load_beamformer(
            settings.beamforming.beamformer or SCHEMES[settings.scheme].beamformer, allow_plug_ins
        )
        self._coordination = choose_coordination(client, number, self._radio, ckm)

    def run(self) -> None:
        prepare_compute_thread()
        with taking_part(self._client, self._coordination.links, self._radio.absent):
            for epoch in self._client.epochs():
                with contextlib.suppress(EpochOverError):
                    self._run_epoch(epoch)

    def _run_epoch(self, epoch: Epoch) -> None:
        cell, watch = self._cell, Stopwatch()

        # I. Pull measurements, and track.
        observation = self._radio.pull(epoch, attach=cell.needs_fixes(epoch.number))
        with watch:
            cell.observe(observation)
        watch.end_stage()

        # II. Schedule.
        with watch:
            users = self._schedule(cell.scheduling_problem())
            choice = Choice(users, cell.places(users), cell.weights[users])
        watch.end_stage()

        # III. Publish locations, collect the peers' and query the map.
        knowledge = self._coordination.exchange(epoch, choice, watch)
        watch.end_stage()

        # IV. Beamform, and submit.
        with watch:
            served, result = self._form_beams(epoch, users, knowledge)
            cell.serve(served)
        self._radio.submit(epoch, served, result.beams)
        watch.end_stage()

        self._report(epoch, users, knowledge, result, watch)

    def _form_beams(self, epoch: Epoch, users: Indices, knowledge: Knowledge) -> tuple[Indices, BeamformingResult]:
        if knowledge.given is not None:
            return knowledge.given[0], BeamformingResult(knowledge.given[1], True, 0.0)
        if not len(users):
            return users, BeamformingResult(np.empty((len(knowledge.leakage), 0), complex), True, 0.0)
        return users, self._beamform(
            self._cell.beamforming_problem(users, knowledge.leakage, epoch.before_end(_SUBMIT_SHARE))
        )

    def _report(
        self, epoch: Epoch, users: Indices, knowledge: Knowledge, result: BeamformingResult, watch: Stopwatch
    ) -> None:
        links = self._coordination.links
        track, schedule, exchange, beamform = watch.stages_ms
        report = NodeReport(
            epoch=epoch.number,
            users=users,
            places=knowledge.places,
            start_ms=(watch.began - epoch.start) * 1000,
            stages_ms=(track, schedule, exchange, beamform),
            decision_ms=watch.computing_ms,
            decision_cpu_ms=watch.computing_cpu_ms,
            sensing_relaxed=not result.feasible,
            off_map=knowledge.off_map,
            stale_peers=knowledge.stale_peers,
            missing_peers=knowledge.missing_peers,
            traffic=links.traffic(epoch.number) if links else Traffic(sent=[], received=[]),
        )
        self._client.line.send(report)
