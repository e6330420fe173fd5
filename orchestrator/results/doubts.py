"""Warnings that a scheme's figures may not mean what the scenario suggests."""

from typing import Any

from sduscb.scenario import Scenario
from sduscb.scenario.names import short_name


def unused_settings(scenario: Scenario, used_scheduler: bool, used_beamformer: bool) -> list[str]:
    """A scheduler or beamformer that the scenario chose and the scheme never called."""
    unused = {}
    if not used_scheduler and scenario.scheduling.scheduler not in ("pfzfg", "all"):  # `all` also lifts the cap
        unused["scheduling.scheduler"] = scenario.scheduling.scheduler
    if not used_beamformer and scenario.beamforming.beamformer is not None:
        unused["beamforming.beamformer"] = scenario.beamforming.beamformer
    return [
        f"{key} = {short_name(name)} had no effect, because the scheme {short_name(scenario.scheme)} never called it."
        for key, name in unused.items()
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
