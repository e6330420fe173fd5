"""Non-negative orthogonal least squares for one place, with explicit projections, in float64."""

import numpy as np


def recover(rsrp, patterns, paths):
    """The bins that have a power, ascending, and their powers. NaN is a beam that was not heard."""
    heard = ~np.isnan(rsrp)
    r, columns = rsrp[heard].astype(float), patterns[heard].astype(float)
    energies = (patterns.astype(float) ** 2).sum(axis=0)
    seen = (columns**2).sum(axis=0) >= energies / 4
    chosen = []
    for _ in range(paths):
        basis = np.linalg.qr(columns[:, chosen])[0]
        new = columns - basis @ (basis.T @ columns)
        along = r @ new
        left, margins = (new**2).sum(axis=0), 1e-4 * energies
        scores = seen * along * abs(along) / (left + margins)
        best = scores.argmax()
        if scores[best] <= 1e-8 * abs(r).max() ** 2 or left[best] <= margins[best]:
            break
        chosen.append(best)
    chosen.sort()
    while chosen and (powers := np.linalg.lstsq(columns[:, chosen], r)[0]).min() < 0:
        del chosen[powers.argmin()]
    return chosen, powers if chosen else np.empty(0)
