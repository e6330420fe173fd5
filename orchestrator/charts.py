"""The look that all the orchestrator's pictures share."""

from contextlib import AbstractContextManager

import matplotlib


def house_style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(
        {
            "axes.grid": True,
            "axes.axisbelow": True,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.titlesize": "medium",
            "grid.alpha": 0.3,
            "text.usetex": False,
            "text.parse_math": True,
        }
    )


def literal(text: str) -> str:
    """A user's `text`, which matplotlib must neither read as mathematics nor hide for its underscore."""
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))
