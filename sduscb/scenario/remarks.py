"""Settings that have no effect in a scenario, or that mislead together. A run warns of each."""

from collections.abc import Iterator

from sduscb.scenario import Scenario

_KEYS_OF_PAPERS_CHANNEL = (
    "channel.paths",
    "channel.reference_gain_db",
    "channel.path_loss_exponent",
    "channel.los_ratio_min",
    "channel.los_ratio_max",
    "channel.patch_m",
    "channel.phase_std_deg",
    "channel.array_gain",
)


def remarks(scenario: Scenario) -> list[str]:
    """Return a warning for each setting that has no effect or misleads.

    A setting at its default counts as not set.

    Example:
        >>> remarks(Scenario.model_validate({"radio": {"noise_figure_db": 9.0}}))
        ['radio.noise_figure_db has no effect without radio.bandwidth_mhz.']
    """
    found, said = [], set[str]()
    for keys, consequence in _without_effect(scenario):
        if chosen := [key for key in keys if key not in said and _is_set(scenario, key)]:
            said.update(chosen)
            verb = "have" if len(chosen) > 1 else "has"
            found.append(f"{' and '.join(chosen)} {verb} no effect{consequence}.")
    radio = scenario.radio
    if (
        scenario.has_papers_channel
        and radio.absolute_noise_dbm is not None
        and not scenario.channel.array_gain
    ):
        found.append(
            "The noise is absolute, but the paper's channel has no array gain, "
            "so more antennas bring a user no more signal. "
            "Set channel.array_gain = true for a true link budget."
        )
    if radio.array_rows == radio.tx_antennas > 1:
        found.append(
            "A panel of one column cannot steer in azimuth, "
            "but its echoes are still taken to give that angle."
        )
    return found + list(_too_coarse(scenario))


def _too_coarse(scenario: Scenario) -> Iterator[str]:
    """Yield a warning for each survey setting that is too coarse to resolve the array."""
    settings, panel = scenario.map, scenario.radio.panel
    if settings.files:
        return
    array = f"{panel.antennas} antennas" + f" in {panel.rows} rows" * (panel.rows > 1)
    harm = "so a scheme that uses maps loses rate. Leave it unset to get"
    if not panel.resolved_by(*settings.codebook_shape(panel)):
        yield f"map.beams = {settings.beams} is too coarse for {array}, {harm} {panel.sweep_beams}."
    if settings.angle_bins is not None and settings.angle_bins < panel.fewest_angle_bins:
        yield (
            f"map.angle_bins = {settings.angle_bins} is too coarse for {array}, "
            f"{harm} {panel.angle_bins}."
        )


def _without_effect(scenario: Scenario) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield groups of keys that do nothing in this scenario, whether or not they are set.

    With each group come the words that follow "has no effect" in its warning.
    """
    radio, channel, traced = scenario.radio, scenario.channel, scenario.deepmimo.folder is not None
    if traced:
        keys: tuple[str, ...] = "layout.site_spacing_m", "layout.site_height_m", "radio.carrier_ghz"
        yield keys, ", because the DeepMIMO folder has its own sites and carrier"
    if not scenario.has_papers_channel:
        yield _KEYS_OF_PAPERS_CHANNEL, " on any channel but the paper's"
    elif channel.phases != "motion":
        yield (
            ("radio.carrier_ghz",),
            " on the paper's channel, whose gain is channel.reference_gain_db at any carrier",
        )
    if channel.phases != "normal":
        yield ("channel.phase_std_deg",), f" on {channel.phases} phases"
    if radio.absolute_noise_dbm is None:
        cause = (
            "because radio.mean_snr_db sets the noise to match. "
            "Set radio.bandwidth_mhz for a true link budget"
        )
        yield ("radio.power_dbm",), f" on the data's SINR, only on the echoes, {cause}"
        yield ("channel.reference_gain_db", "channel.array_gain"), f", {cause}"
        yield ("radio.noise_figure_db",), " without radio.bandwidth_mhz"
    elif radio.noise_dbm is None:
        yield ("radio.mean_snr_db",), ", because radio.bandwidth_mhz sets the noise"
    else:
        yield (
            ("radio.mean_snr_db", "radio.noise_figure_db"),
            ", because radio.noise_dbm sets the noise",
        )
    if radio.array_rows == 1 and radio.element == "isotropic":
        yield (
            ("layout.downtilt_deg",),
            " on one row of isotropic antennas, which is the same at every tilt",
        )
    if scenario.layout.sector_half_angle_deg > scenario.layout.half_angle_deg:
        yield (
            ("layout.sector_half_angle_deg",),
            f" beyond {scenario.layout.half_angle_deg:g}°, where the next sector begins",
        )
    users = scenario.users
    if not traced:
        yield (
            ("users.blocked",),
            " without a DeepMIMO folder, because the layout alone says where users may be",
        )
    if not users.roam:
        keys = "handover_offset_db", "time_to_trigger_ms", "interruption_ms", "ping_pong_ms"
        yield tuple(f"users.{key}" for key in keys), " without users.handover"
    if users.trace is None:
        keys = tuple(key for key in type(users).model_fields if key.startswith("trace_"))
        yield tuple(f"users.{key}" for key in keys), " without users.trace"
    else:
        yield ("users.per_cell", "users.speed_mps"), ", because the users follow users.trace"
    if scenario.timing.clock_source != "system":
        yield ("timing.system_clock_error_ms",), ' without timing.clock_source = "system"'


def _is_set(scenario: Scenario, key: str) -> bool:
    """Return whether the dotted `key` differs from its default."""
    name, _, leaf = key.partition(".")
    section = getattr(scenario, name)
    return bool(getattr(section, leaf) != type(section).model_fields[leaf].default)
