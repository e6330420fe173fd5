"""Warnings that a run's figures may not mean what its scenario suggests."""

from collections.abc import Mapping
from typing import Any

from orchestrator.planning.plan import Plan
from orchestrator.recording.ledger import LinkTally
from sduscb.protocol.messages import NodeReport
from sduscb.scenario import Scenario
from sduscb.scenario.names import short_name

_OFF_MAP_SHARE = 0.05


class SchemeUsage:
    """What the nodes' reports show of the scheme's use of the maps, scheduler and beamformer."""

    def __init__(self, plan: Plan) -> None:
        self._scenario = scenario = plan.scenario
        self._neighbours = [plan.neighbours_heard(cell) for cell in range(scenario.cells)]
        self._published = [0] * scenario.cells  # how many places each node has sent
        self._used_scheduler = self._used_beamformer = False

    def add(self, cell: int, report: NodeReport) -> None:
        """Count one epoch's report from the node of `cell`."""
        self._published[cell] += len(report.users)
        self._used_scheduler |= report.used_scheduler
        self._used_beamformer |= report.used_beamformer

    def warnings(self, off_map: int) -> list[str]:
        """Return the warnings for a run in which `off_map` looked-up places were off the maps."""
        heard = sum(self._published[other] for others in self._neighbours for other in others)
        unused = _unused_settings(self._scenario, self._used_scheduler, self._used_beamformer)
        return _off_the_map(off_map, heard) + unused


def _unused_settings(scenario: Scenario, used_scheduler: bool, used_beamformer: bool) -> list[str]:
    """Warn of a scheduler or beamformer that the scenario chose and the scheme never called."""
    unused = {}
    # pfzfg is the default, and `all` has an effect in any case: it lifts the cap on users.
    if not used_scheduler and scenario.scheduling.scheduler not in ("pfzfg", "all"):
        unused["scheduling.scheduler"] = scenario.scheduling.scheduler
    if not used_beamformer and scenario.beamforming.beamformer is not None:
        unused["beamforming.beamformer"] = scenario.beamforming.beamformer
    return [
        f"{key} = {short_name(name)} had no effect, "
        f"because the scheme {short_name(scenario.scheme)} never called it."
        for key, name in unused.items()
    ]


def _off_the_map(off_map: int, places_heard: int) -> list[str]:
    """Warn if the maps lacked many of the places that the nodes heard from their neighbours."""
    if not places_heard or off_map <= _OFF_MAP_SHARE * places_heard:
        return []
    return [
        f"{min(off_map / places_heard, 1):.0%} of the neighbours' places were off the maps, so "
        "their leakage was a guess. A map must cover wherever a neighbour's user can be, which is "
        "more if users roam."
    ]


def too_many_rounds(scenario: Scenario, backhaul: dict[str, Any]) -> list[str]:
    """Warn if an epoch's rounds would not have fitted it in real time.

    Lockstep gives every round its own window, however many there are. `backhaul` is the summary's
    entry of that name.
    """
    delay_ms = min(backhaul["emulated_delay_ms"]["p50"] or 0, scenario.timing.exchange_window_ms)
    if scenario.clock != "lockstep" or backhaul["rounds"] * delay_ms <= scenario.timing.epoch_ms:
        return []
    return [
        f"{backhaul['rounds']} rounds of {delay_ms:.3g} ms each do not fit a "
        f"{scenario.timing.epoch_ms:g} ms epoch. "
        "Lockstep ran them all, so real time would give a lower rate."
    ]


def link_warnings(
    links: Mapping[tuple[str, str], LinkTally], messages: int, system_gap_ns: float
) -> list[str]:
    """Warn of clocks that disagree, latencies that they cannot resolve, and undelivered messages.

    Args:
        links: The tally of each link, by its sender and receiver.
        messages: How many backhaul messages were sent in all.
        system_gap_ns: By how much the system clocks were proved to differ, if that is more than the
            scenario allows; otherwise 0.
    """
    found = []
    if system_gap_ns:
        found.append(
            f"The hosts' system clocks differ by at least {system_gap_ns / 1e6:,.3f} ms, which is "
            "more than timing.system_clock_error_ms allows. "
            "From then on their offsets were estimated from the messages."
        )
    if vague := [
        f"{sender} → {receiver}"
        for (sender, receiver), link in links.items()
        if link.unresolved > link.timed / 2
    ]:
        found.append(
            f"On {', '.join(vague[:6])}{' and more' * (len(vague) > 6)}, most latencies are within "
            "the uncertainty of the clocks, so only the sum of both directions is known. "
            "Hosts under PTP or chrony can use timing.clock_source=system."
        )
    if (undelivered := sum(link.undelivered for link in links.values())) > 0.01 * messages:
        found.append(
            f"{undelivered:,} of {messages:,} backhaul messages never arrived, "
            "beyond any emulated loss."
        )
    return found
