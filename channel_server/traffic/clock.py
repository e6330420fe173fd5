"""Read times that are written as a clock or a calendar shows them."""

import math
import re
from datetime import UTC, datetime

_CLOCK = re.compile(r"(-)?(?:(\d{1,6}):)?(\d{1,6}):([0-5]?\d):([0-6]?\d(?:[.,]\d+)?)")
_YEAR_FIRST = re.compile(r"^(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_DAY_FIRST = re.compile(r"^(\d\d?)\.(\d\d?)\.(\d{4})")


def clock_seconds(text: str) -> float:
    """The seconds in `01:02:03.5`, or with SUMO's leading days in `1:01:02:03`; else NaN."""
    if (match := _CLOCK.fullmatch(text.strip())) is None:
        return math.nan
    days, hours, minutes = (int(part or 0) for part in match.group(2, 3, 4))
    seconds = ((days * 24 + hours) * 60 + minutes) * 60 + float(match[5].replace(",", "."))
    return -seconds if match[1] else seconds


def unix_seconds(text: str) -> tuple[float, bool]:
    """The Unix time `[s]` of a date and time, or NaN; and whether it names its zone, or is UTC.

    The year comes first, or last as in 31.12.2030. The day of 01/02/2030 cannot be told.
    """
    text = _DAY_FIRST.sub(r"\3-\2-\1", re.sub(r"\s*UTC$", "Z", text.strip().upper()))
    text = _YEAR_FIRST.sub(lambda date: f"{date[1]}-{date[2]:0>2}-{date[3]:0>2}", text)
    try:
        moment = datetime.fromisoformat(re.sub(r" +(?=\d:)", " 0", text))
    except ValueError:
        return math.nan, False
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp(), moment.tzinfo is not None
