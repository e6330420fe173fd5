"""Which traced points each site serves, which way a lone site should face, and why a cell is small or empty."""

import numpy as np

from sduscb.geometry import Flags, Floats, Indices, Site
from sduscb.scenario.world import MAX_RANGE_M, Layout


class View:
    """The points as a site at `position` sees them, whichever way it faces. Arrays are `[points]`."""

    def __init__(
        self, position: Floats, points: Floats, gains: Floats, line_of_sight: Flags, layout: Layout
    ) -> None:
        """`position` and `points` are x and y `[m]`, and `gains` is each point's total over its paths."""
        offsets = points - position
        self.gains, self.line_of_sight, self._half_angle_deg = (
            gains,
            line_of_sight,
            layout.half_angle_deg,
        )
        self._offsets, self.ranges_m = offsets, np.hypot(*offsets.T)
        self.too_near = line_of_sight & (self.ranges_m < layout.min_range_m)
        self.too_far = line_of_sight & (self.ranges_m > (layout.max_range_m or MAX_RANGE_M))
        self.in_reach: Flags = line_of_sight & ~self.too_near & ~self.too_far

    def in_sector(self, site: Site) -> Flags:
        ahead, aside = site.axes @ self._offsets.T
        faced: Flags = np.abs(np.degrees(np.arctan2(aside, ahead))) <= self._half_angle_deg
        return self.in_reach & faced

    def best_facing(self, wanted: Flags) -> tuple[float, int]:
        """The boresight `[°]` whose sector holds the most of the `wanted` points, centred on them; and how many."""
        azimuths = np.sort(
            np.degrees(np.arctan2(self._offsets[wanted, 1], self._offsets[wanted, 0]))
        )
        if not len(azimuths):
            return 0.0, 0
        twice = np.concatenate([azimuths, azimuths + 360])
        ends = twice.searchsorted(
            azimuths + 2 * self._half_angle_deg - 0.1, side="right"
        )  # 0.1° is for the rounding
        counts = ends - np.arange(len(azimuths))
        first = int(counts.argmax())
        middle = float(azimuths[first] + twice[ends[first] - 1]) / 2
        return round(180 - (180 - middle) % 360, 1), int(counts[first])


def owners(sites: list[Site], views: list[View]) -> Indices:
    """For each point, the strongest site that has it in sight within its sector; −1 if there is none."""
    return _strongest(
        views, [view.in_sector(site) for site, view in zip(sites, views, strict=True)]
    )


def why_empty(site: Site, view: View, layout: Layout, blocked: bool) -> str:
    """The step at which a site lost its last point, and the setting that would bring some back."""
    others = "Choose other sites with deepmimo.transmitters"
    if not view.gains.any():
        return (
            f"it has no path to any point. {others}, or other points with deepmimo.receiver_sets."
        )
    if blocked:
        return f"another cell is stronger at every point in its range. {others}."
    if not view.line_of_sight.any():
        return (
            f"it has a line of sight to no point. {others}, or other points with "
            "deepmimo.receiver_sets, or let users go without one by users.blocked."
        )
    if not view.in_reach.any():
        ranges = view.ranges_m[view.line_of_sight]
        return (
            f"the {len(ranges):,} points in its sight are {ranges.min():.3g} to {ranges.max():.4g} m away, "
            f"and {_range_settings(view, layout)} leaves them all out."
        )
    if not view.in_sector(site).any():
        facing, count = view.best_facing(view.in_reach)
        return (
            f"facing {site.boresight_deg:.0f}°, it has no point within layout.sector_half_angle_deg "
            f"({layout.half_angle_deg:g}°). Turn it with layout.boresights_deg: {facing:g}° would face "
            f"{count:,} points."
        )
    return (
        f"facing {site.boresight_deg:.0f}°, another site is stronger at every point of its sector. "
        f"{others}, or turn it with layout.boresights_deg."
    )


def doubts(
    names: list[str], sites: list[Site], views: list[View], owned: Indices, layout: Layout
) -> list[str]:
    """A warning for each site whose facing or ranges leave most of its points to no cell.

    A site's points are those at which it is the strongest in sight, whichever way the sites face.
    """
    in_sight = _strongest(views, [view.line_of_sight for view in views])
    in_reach = _strongest(views, [view.in_reach for view in views])
    warnings = []
    for cell, (name, site, view) in enumerate(zip(names, sites, views, strict=True)):
        own = in_reach == cell
        if (unserved := int((own & (owned < 0)).sum())) > own.sum() / 2:
            facing, count = view.best_facing(own)
            remedy = f"Facing {facing:g}°, by layout.boresights_deg, it would serve {count:,}."
            if count < 1.1 * (own & (owned == cell)).sum():
                remedy = "No facing serves many more, since they lie wider than layout.sector_half_angle_deg."
            warnings.append(
                f"{name} faces {site.boresight_deg:.0f}°, which leaves {unserved:,} of its {int(own.sum()):,} "
                f"points unserved. {remedy}"
            )
        own = in_sight == cell
        if (unserved := int((own & ~view.in_reach & (owned < 0)).sum())) > own.sum() / 2:
            settings = _range_settings(view, layout)
            warnings.append(
                f"{settings} leaves {unserved:,} of the {int(own.sum()):,} points of {name} unserved."
            )
    return warnings


def _strongest(views: list[View], allowed: list[Flags]) -> Indices:
    offers = np.array([view.gains * mask for view, mask in zip(views, allowed, strict=True)])
    return np.where(offers.any(axis=0), offers.argmax(axis=0), -1)


def _range_settings(view: View, layout: Layout) -> str:
    far = (
        f"layout.max_range_m = {layout.max_range_m:g}"
        if layout.max_range_m
        else f"the limit of {MAX_RANGE_M:g} m"
    )
    causes = ((f"layout.min_range_m = {layout.min_range_m:g}", view.too_near), (far, view.too_far))
    return " with ".join(setting for setting, points in causes if points.any())
