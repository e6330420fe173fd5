"""Short explanations of the schemes and terms that the studies print and draw."""

import re
from collections.abc import Iterable

from orchestrator.results.glossary import SCHEME_NOTES
from orchestrator.results.rates import RATE_FLOOR

RATE_LABEL = "Geometric-mean rate [bit/s/Hz]"
RATE_MEANING = (
    f"Rate: the geometric mean of all users' mean rates, each at least {RATE_FLOOR:g} bit/s/Hz."
)

_TERMS = {
    "SD-USCB": "sensing-assisted distributed user scheduling and coordinated beamforming, in the "
    "paper's own form (sd-uscb-paper)",
    "CWMMSE": "centralised WMMSE over all cells",
    "PWMMSE": "per-cell WMMSE, which ignores other cells",
    "SALINR": "signal-to-average-leakage-plus-interference-plus-noise ratio, in which a cell's "
    "mean leakage per beam stands in for the interference from other cells",
    "SLINR": "as SALINR, but with the leakage of the user's own beam",
    "PFR": "proportional-fair rate, the sum over users of ln(mean rate in bit/s/Hz), with "
    f"each rate at least {RATE_FLOOR:g}",
    "PFZFG": "the paper's proportional-fair zero-forcing greedy scheduler",
    "Hungarian": "a scheduler that matches users to orthogonal DFT beams",
    "DualOpt": "the paper's Algorithm 2, with its Lagrangian corrected and our step sizes",
    "SDR": "the solver by semidefinite relaxation",
    "fast": "this project's own solver, which is compiled",
}


def notes_on_schemes(names: Iterable[str]) -> list[str]:
    """Return a sentence on each built-in scheme among `names`. Plug-ins are passed over.

    Example:
        >>> notes_on_schemes(["pwmmse", "mine.py:my_scheme"])
        ['pwmmse: per-cell WMMSE, which ignores other cells.']
    """
    built_in = [name for name in dict.fromkeys(names) if name in SCHEME_NOTES]
    return [f"{name}: {SCHEME_NOTES[name].brief}." for name in built_in]


def notes_on_terms(text: str) -> list[str]:
    """Return a sentence on each abbreviation, solver and scheduler that `text` names.

    Example:
        >>> notes_on_terms("SDR converges")
        ['SDR: the solver by semidefinite relaxation.']
    """
    words = set(re.findall(r"[\w-]+", text))
    return [f"{term}: {meaning}." for term, meaning in _TERMS.items() if term in words]


def over_seeds(count: int) -> str:
    """Return the words that tell a figure's reader how many seeds its points and bars stand for."""
    return "One seed" if count == 1 else f"Means of {count} seeds, with 95 % intervals"
