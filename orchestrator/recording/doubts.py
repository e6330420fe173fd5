"""Warnings that a run's figures may not mean what its scenario suggests."""

from collections.abc import Mapping
from typing import Any

from orchestrator.recording.ledger import LinkTally
from sduscb.scenario import Scenario
from sduscb.scenario.names import short_name

_OFF_MAP_SHARE = 0.05


def unused_settings(scenario: Scenario, used_scheduler: bool, used_beamformer: bool) -> list[str]:
    """A scheduler or beamformer that the scenario chose and the scheme never called."""
    unused = {}
    if not used_scheduler and scenario.scheduling.scheduler not in (
        "pfzfg",
        "all",
    ):  # `all` also lifts the cap
        unused["scheduling.scheduler"] = scenario.scheduling.scheduler
    if not used_beamformer and scenario.beamforming.beamformer is not None:
        unused["beamforming.beamformer"] = scenario.beamforming.beamformer
    return [
        f"{key} = {short_name(name)} had no effect, because the scheme {short_name(scenario.scheme)} never called it."
        for key, name in unused.items()
    ]


def off_the_map(off_map: int, places_heard: int) -> list[str]:
    """Maps that lack many of the places at which the neighbours' users were."""
    if not places_heard or off_map <= _OFF_MAP_SHARE * places_heard:
        return []
    return [
        f"{min(off_map / places_heard, 1):.0%} of the neighbours' places were off the maps, so their leakage "
        "was a guess. A map must cover wherever a neighbour's user can be, which is more if users roam."
    ]


def too_many_rounds(scenario: Scenario, backhaul: dict[str, Any]) -> list[str]:
    """Lockstep gives every round its own window, however many there are."""
    delay_ms = min(backhaul["emulated_delay_ms"]["p50"] or 0, scenario.timing.exchange_window_ms)
    if scenario.clock != "lockstep" or backhaul["rounds"] * delay_ms <= scenario.timing.epoch_ms:
        return []
    return [
        f"{backhaul['rounds']} rounds of {delay_ms:.3g} ms each do not fit a {scenario.timing.epoch_ms:g} ms epoch. "
        "Lockstep ran them all, so real time would give a lower rate."
    ]


def doubtful_links(
    links: Mapping[tuple[str, str], LinkTally], messages: int, system_gap_ns: float
) -> list[str]:
    """Latencies that the clocks cannot resolve, and messages that the real network did not deliver."""
    found = []
    if system_gap_ns:
        found.append(
            f"The hosts' system clocks differ by at least {system_gap_ns / 1e6:,.3f} ms, which is more than "
            "timing.system_clock_error_ms allows. From then on their offsets were estimated from the messages."
        )
    if vague := [
        f"{sender} → {receiver}"
        for (sender, receiver), link in links.items()
        if link.unresolved > link.timed / 2
    ]:
        found.append(
            f"On {', '.join(vague[:6])}{' and more' * (len(vague) > 6)}, most latencies are within the "
            "uncertainty of the clocks, so only the sum of both directions is known. "
            "Hosts under PTP or chrony can use timing.clock_source=system."
        )
    if (undelivered := sum(link.undelivered for link in links.values())) > 0.01 * messages:
        found.append(
            f"{undelivered:,} of {messages:,} backhaul messages never arrived, beyond any emulated loss."
        )
    return found
