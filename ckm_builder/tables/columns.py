"""Recognise a table's columns by their names."""

import re
import unicodedata
from collections.abc import Mapping
from pathlib import Path

from sduscb.errors import InputError

_UNITS = "dbm|dbi|db|mw|w|watts?|linear|lin|km|cm|mm|m|ft|met(?:er|re)s?|deg|degrees?|rad|°|ghz|mhz"
_ROLES = {
    "x": r"(?:pos|position|ue|rx|local)?x(?:pos|position|coord)?|east(?:ing)?",
    "y": r"(?:pos|position|ue|rx|local)?y(?:pos|position|coord)?|north(?:ing)?",
    "lat": r"(?:gps|gnss|ue)?lat(?:itude)?",
    "lon": r"(?:gps|gnss|ue)?(?:lon|lng|long|longitude)",
    "beam": r"(?:nr)?(?:beam|ssb|ssbbeam)(?:id|idx|index|no|nr|number)?",
    "rsrp": r"(?:nr)?(?:ss|ssb|csi|l1|beam)?rsrp|(?:rx|received)?(?:power|pwr|level)",
    "cell": r"(?:nr)?(?:pci|phys(?:ical)?cellid)",
    "cell id": r"cell(?:id)?",
    "carrier": r"(?:nr|ssb|dl|e)?arfcn|gscn|carrier(?:freq(?:uency)?)?|freq(?:uency)?",
    "angle": r"angle|azimuth|az|theta|phi",
}
_BEAM_COLUMN = r"(?:(?:nr|ssb|ss|beam|b|rsrp|power|pwr|pattern|gain)+)?(\d+)(?:(?:ss)?rsrp|power|pwr)?"


def split_name(name: str) -> tuple[str, str]:
    """A header as bare lower-case letters and digits, and its unit: `RSRP [dBm]` gives `rsrp`, `dbm`."""
    name = unicodedata.normalize("NFKC", name).lower().strip()
    marked = re.fullmatch(r"(.+?)\s*[(\[{]\s*(.*?)\s*[)\]}]", name)
    if marked and marked[2].isdigit():
        marked = None
    marked = marked or re.fullmatch(rf"(.+?)(?:\s+in\s+|[\s_/,.-]+)({_UNITS})", name) or re.fullmatch("(.+)(dbm)", name)
    stem, unit = marked.groups() if marked else (name, "")
    return re.sub(r"[\W_]+", "", stem), unit


class Columns:
    """A header row. `chosen` maps a role to the name that the user gave for it."""

    def __init__(self, path: Path, names: list[str], chosen: Mapping[str, str]) -> None:
        self._path, self.names, self._chosen = path, names, chosen
        self.stems, self.units = zip(*map(split_name, names), strict=True)

    def matching(self, role: str) -> list[int]:
        """The columns that could play `role`. A role with no usual names is found by its own."""
        name = self._chosen.get(role)
        if name is not None:
            exact = [index for index, found in enumerate(self.names) if found == name]
            return exact or [index for index, stem in enumerate(self.stems) if stem == split_name(name)[0]]
        found = [index for index, stem in enumerate(self.stems) if re.fullmatch(_ROLES.get(role, role), stem)]
        return found or (self.matching("cell id") if role == "cell" else [])

    def find(self, role: str) -> int | None:
        """The one column that plays `role`, if any."""
        found = self.matching(role)
        if len(found) > 1:
            names = " and ".join(repr(self.names[index]) for index in found)
            raise InputError(
                f"{self._path}: the columns {names} could each be the {role}. Choose with --column {role}=NAME."
            )
        if not found and role in self._chosen:
            raise InputError(f"{self._path}: there is no column {self._chosen[role]!r}. The header has {self.listing}.")
        return found[0] if found else None

    def beams(self) -> dict[int, int]:
        """The column of each beam number, in a table with a column a beam."""
        prefix = self._chosen.get("beams")
        pattern = _BEAM_COLUMN if prefix is None else re.escape(re.sub(r"[\W_]+", "", prefix.lower())) + r"(\d+)"
        found: dict[int, int] = {}
        for index, stem in enumerate(self.stems):
            if (match := re.fullmatch(pattern, stem)) and found.setdefault(int(match[1]), index) != index:
                raise InputError(
                    f"{self._path}: the columns {self.names[found[int(match[1])]]!r} and {self.names[index]!r} "
                    f"are both "
                    f"beam {int(match[1])}. Rename one, or choose with --column beams=PREFIX."
                )
        return found

    @property
    def listing(self) -> str:
        return ", ".join(map(repr, self.names[:12])) + (", …" if len(self.names) > 12 else "")
