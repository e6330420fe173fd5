"""How to read a table: what the user gave, and what a map remembers of the survey that it was made from."""

from dataclasses import dataclass, field, replace
from typing import Self

from ckm_builder.surveys.layout.numbering import Numbering
from ckm_builder.surveys.rows import Holdout
from sduscb.ckm import ChannelMap, SurveyRecord
from sduscb.tables.places import Frame, Placing
from sduscb.tables.search import TableOptions
from sduscb.tables.units import Unit, find_unit


@dataclass(frozen=True)
class Reading:
    """All that is known before a table is opened. `earlier` is None unless it is read for an existing map."""

    table: TableOptions = field(default_factory=TableOptions)
    placing: Placing = field(default_factory=Placing)
    numbering: Numbering = field(default_factory=Numbering)
    unit: Unit | None = None
    cell: str | None = None
    carrier: str | None = None
    max_range_m: float = 5000.0
    holdout: Holdout | None = None
    earlier: SurveyRecord | None = None

    def for_map(self, channel_map: ChannelMap) -> Self:
        """The reading of a table that follows the map's survey. What the user gives now still wins."""
        header = channel_map.header
        record = header.survey or SurveyRecord()
        named = {role: name for role, name in record.columns.items() if role in record.named}
        numbering = replace(self.numbering, beams=len(channel_map.patterns), beams_by="the map")
        if numbering.first is None:
            numbering = replace(numbering, first=header.first_beam, first_by="the map")
        placing = replace(
            self.placing,
            frame=Frame((header.site.x_m, header.site.y_m), header.site_lat_lon),
            earlier_unit=find_unit(record.xy_unit or ""),
            earlier_given="xy_unit" in record.named,
            without_site="The map lacks its site's, so give x and y in metres, or build it with --site LAT,LON.",
        )
        table = replace(self.table, earlier_named=named, earlier=record.columns)
        return replace(self, table=table, placing=placing, numbering=numbering, earlier=record)
