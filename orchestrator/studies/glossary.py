"""Short explanations of the schemes and terms that the studies print and draw."""

import re
from collections.abc import Iterable

from orchestrator.results.glossary import SCHEME_NOTES

RATE_LABEL = "Geometric-mean rate [bit/s/Hz]"
RATE_MEANING = "Rate: the geometric mean, over all users, of each user's mean rate."

_TERMS = {
    "SD-USCB": "sensing-assisted distributed user scheduling and coordinated beamforming, in the "
    "paper's own form (sd-uscb-paper)",
    "CWMMSE": "centralised WMMSE over all cells",
    "PWMMSE": "per-cell WMMSE, which ignores other cells",
    "SALINR": "signal-to-average-leakage-plus-interference-plus-noise ratio, in which a cell's "
    "mean leakage per beam stands in for the interference from other cells",
    "SLINR": "as SALINR, but with the leakage of the user's own beam",
    "PFR": "proportional-fair rate, the sum over users of ln(mean rate in bit/s/Hz)",
    "PFZFG": "the paper's proportional-fair zero-forcing greedy scheduler",
    "Hungarian": "a scheduler that matches users to orthogonal DFT beams",
    "DualOpt": "the paper's beamforming solver",
    "SDR": "the solver by semidefinite relaxation",
    "fast": "this project's own solver, which is compiled",
}


def explain_schemes(names: Iterable[str]) -> list[str]:
    """Return a sentence on each built-in scheme among `names`. Plug-ins are passed over.

    Example:
        >>> explain_schemes(["pwmmse", "mine.py:my_scheme"])
        ['pwmmse: per-cell WMMSE, which ignores other cells.']
    """
    built_in = [name for name in dict.fromkeys(names) if name in SCHEME_NOTES]
    return [f"{name}: {SCHEME_NOTES[name].brief}." for name in built_in]


def explain_terms(text: str) -> list[str]:
    """Return a sentence on each abbreviation, solver and scheduler that `text` names.

    Example:
        >>> explain_terms("DualOpt converges")
        ["DualOpt: the paper's beamforming solver."]
    """
    words = set(re.findall(r"[\w-]+", text))
    return [f"{term}: {meaning}." for term, meaning in _TERMS.items() if term in words]


def over_seeds(count: int) -> str:
    """Return the words that tell a figure's reader how many seeds its points and bars stand for."""
    return "One seed" if count == 1 else f"Means of {count} seeds, with 95 % intervals"
