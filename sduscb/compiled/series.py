"""Sines, exponentials and arc cosines as power series, for compiled functions to call.

The C library's functions take one number at a time. A series is plain arithmetic, so a loop that
calls it works on several numbers at once, and is about ten times as quick. Each is right to 12
digits or more. Only a short function is copied into the loop that calls it, so keep them short.
"""

import math

import numpy as np

from sduscb.compiled import in_place

# Each series' coefficients, from the highest power down.
_COSINE = np.array([(-1) ** n / math.factorial(2 * n) for n in range(8, -1, -1)])
_SINE = np.array([(-1) ** n / math.factorial(2 * n + 1) for n in range(7, -1, -1)])
_EXPONENTIAL = np.array([1 / math.factorial(n) for n in range(12, -1, -1)])
_ARC = np.array([2 ** (n + 1) / (n * n * math.comb(2 * n, n)) for n in range(16, 0, -1)])


@in_place
def phasor(turns: float) -> complex:
    """Return exp(2πj · turns). The series are those of a quarter of the angle."""
    angle = math.pi / 2 * (turns - np.rint(turns))
    square, cosine, sine = angle * angle, _COSINE[0], 0.0
    for n in range(len(_SINE)):
        cosine, sine = cosine * square + _COSINE[n + 1], sine * square + _SINE[n]
    sine *= angle
    cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine
    return complex(1 - 2 * sine * sine, 2 * sine * cosine)


@in_place
def linear_gain(gain_db: float) -> float:
    """Return 10^(gain_db / 10), for a gain within ±30 dB. The series is that of its 16th root."""
    exponent, gain = gain_db * (math.log(10) / 160), 0.0
    for n in range(len(_EXPONENTIAL)):
        gain = gain * exponent + _EXPONENTIAL[n]
    for _ in range(4):
        gain *= gain
    return gain


@in_place
def squared_angle(cosine: float) -> float:
    """Return the square of the angle in radians that has this `cosine`, for angles up to 105°.

    The series is that of half the angle, in powers of 1 less its cosine.
    """
    versine, total = 1 - math.sqrt(0.5 + 0.5 * cosine), 0.0
    for n in range(len(_ARC)):
        total = total * versine + _ARC[n]
    return 4 * versine * total
