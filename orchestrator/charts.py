"""The look that all the orchestrator's pictures share."""

from contextlib import AbstractContextManager

import matplotlib


def house_style() -> AbstractContextManager[None]:
    """Return a context in which matplotlib draws with a light grid, and without LaTeX."""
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
    """Escape a user's `text` so that matplotlib shows it as it is.

    Otherwise dollar signs would start mathematics, and a leading underscore would hide a label
    from the legend.

    Example:
        >>> literal("_first")
        ' _first'
    """
    return text.replace("$", r"\$").replace("_", " _", text.startswith("_"))
