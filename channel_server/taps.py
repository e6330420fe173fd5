"""Sum links' paths into channels, and into what beams deliver over them.

A *tap* is some paths of one link that have the same delay, as most rays of a cluster do. They turn
together over the band, so they are summed once, and only the taps are summed in each subband:

    h(t, f) = Σ_taps exp(−2πj τ f) Σ_paths √gain · exp(j (phase + 2π ν t)) · a(direction)

On a flat channel the delays do not matter, and any paths can share a tap.

The innermost loops run over the taps of several links, since the processor then works on several at
once. For the same reason complex numbers are *split*: an array `[2, rows, columns]` has the real
parts, and then the imaginary ones.
"""

import math
from typing import NamedTuple

import numpy as np

from channel_server.links import AntennaArrays, Rays, at_array, unit_vectors
from sduscb.arrays import ComplexCube, ComplexMatrix, Cube, IndexMatrix, IndexVector, Matrix, Vector
from sduscb.compiled import compiled, in_place, inner
from sduscb.compiled.series import phasor

_BATCH = 120  # taps, after which no further link is taken. Then a batch stays in the cache.
_DEPTH = 20  # the most paths in a tap
_LANES = 8  # columns come in multiples of this, so that no loop has a slow remainder
# The rows of `Taps.paths` after the x, y and z of the direction.
_REAL, _IMAG, _TURNS = 3, 4, 5


class Taps(NamedTuple):
    """The taps of a batch of links from one site. Each has a column, and the fullest come first.

    Attributes:
        firsts: `[links + 1]`. Where each link's taps begin in `columns` and `delays_s`.
        columns: `[taps]`. Each one's column.
        delays_s: `[taps]`.
        widths: `[depth]`. Over how many columns the taps' first paths reach, and their second, and
            so on. A column that has no such path has the amplitude 0 there.
        paths: `[depth, 5 + 2 × later instants, columns]`. Each path's unit vector, its amplitude at
            the first instant, and the factor by which that has turned at each later one.
    """

    firsts: IndexVector
    columns: IndexVector
    delays_s: Vector
    widths: IndexVector
    paths: Cube


@inner
def grouped(keys: IndexVector, kinds: int) -> tuple[IndexVector, IndexVector]:
    """Sort `keys`, which are from 0 to `kinds` − 1, and keep the order of equal ones.

    Returns:
        Their indices in that order, and where in those each kind begins, `[kinds + 1]`.
    """
    firsts, order = np.zeros(kinds + 2, np.int64), np.empty(len(keys), np.int64)
    for key in keys:
        firsts[key + 2] += 1
    for key in range(kinds):
        firsts[key + 2] += firsts[key + 1]
    for index in range(len(keys)):
        order[firsts[keys[index] + 1]] = index
        firsts[keys[index] + 1] += 1
    return order, firsts[:-1]


@inner
def gather(
    rays: Rays, rows: IndexVector, places: IndexVector, wideband: bool, times_s: Vector
) -> Taps:
    """Return the taps of the first few of the links `rays[rows[i], places[i]]`, at `times_s`."""
    most = _BATCH + rays.gains.shape[2]
    firsts, delays_s = np.zeros(min(len(rows), _BATCH) + 1, np.int64), np.empty(most)
    members, lacking = np.empty((most, _DEPTH), np.int64), np.empty(most, np.int64)
    links = 0
    while links < len(firsts) - 1 and firsts[links] < _BATCH:
        link = rays.gains[rows[links], places[links]], rays.delays_s[rows[links], places[links]]
        firsts[links + 1] = _group(*link, wideband, firsts[links], members, lacking, delays_s)
        links += 1
    order, fuller = grouped(lacking[: firsts[links]], _DEPTH)
    depth = _DEPTH - lacking[order[0]] if len(order) else 0
    columns, widths = np.empty(len(order), np.int64), np.zeros(_DEPTH, np.int64)
    for column in range(len(order)):
        columns[order[column]] = column
    for rank in range(depth):
        widths[rank] = -(-fuller[_DEPTH - rank] // _LANES) * _LANES
    paths = np.empty((depth, 3 + 2 * len(times_s), widths[0]))
    taps = Taps(firsts[: links + 1], columns, delays_s, widths[:depth], paths)
    given = np.zeros((depth, 5, widths[0]))
    _collect(rays, rows, places, taps, members, lacking, given)
    for rank in range(depth):
        _convert(given[rank], widths[rank], times_s, paths[rank])
    return taps


@in_place
def _group(
    gains: Vector,
    delays_s: Vector,
    wideband: bool,
    first: int,
    members: IndexMatrix,
    lacking: IndexVector,
    taps_s: Vector,
) -> int:
    """Put a link's paths into taps from the number `first` on, and return where those end.

    Each tap gets the indices of its `members`, how many it is `lacking`, and its delay in `taps_s`.
    """
    end = first
    for path in range(len(gains)):
        if gains[path] > 0:
            delay_s, tap = delays_s[path] if wideband else 0.0, end - 1
            oldest = max(first, end - 3)  # a cluster has up to three delays
            while tap >= oldest and not (lacking[tap] and taps_s[tap] == delay_s):
                tap -= 1
            if tap < oldest:
                tap, lacking[end], taps_s[end], end = end, _DEPTH, delay_s, end + 1
            members[tap, _DEPTH - lacking[tap]] = path
            lacking[tap] -= 1
    return end


@in_place
def _collect(
    rays: Rays,
    rows: IndexVector,
    places: IndexVector,
    taps: Taps,
    members: IndexMatrix,
    lacking: IndexVector,
    given: Cube,
) -> None:
    """Copy each path's gain, phase, angles and Doppler shift to `given[rank, :, column]`."""
    for link in range(len(taps.firsts) - 1):
        row, place = np.uint64(rows[link]), np.uint64(places[link])  # known not to be negative
        for tap in range(taps.firsts[link], taps.firsts[link + 1]):
            column = np.uint64(taps.columns[tap])
            for rank in range(_DEPTH - lacking[tap]):
                at = row, place, np.uint64(members[tap, rank])
                given[rank, 0, column], given[rank, 1, column] = rays.gains[at], rays.phases[at]
                given[rank, 2, column] = rays.azimuth_deg[at]
                given[rank, 3, column] = rays.zenith_deg[at]
                given[rank, 4, column] = rays.doppler_hz[at]


@in_place
def _convert(given: Matrix, width: int, times_s: Vector, paths: Matrix) -> None:
    """Fill in one rank of `Taps.paths` from what `_collect` has `given`."""
    unit_vectors(given[2], given[3], width, paths)
    for t in range(width):
        size = math.sqrt(given[0, t])
        turned = phasor(given[1, t] * (0.5 / math.pi) + given[4, t] * times_s[0])
        paths[_REAL, t], paths[_IMAG, t] = size * turned.real, size * turned.imag
    for later in range(len(times_s) - 1):
        row, since_s = _TURNS + 2 * later, times_s[later + 1] - times_s[0]
        for t in range(width):
            turned = phasor(given[4, t] * since_s)
            paths[row, t], paths[row + 1, t] = turned.real, turned.imag


@in_place
def _add_steering(
    paths: Matrix, width: int, arrays: AntennaArrays, cell: int, room: Cube, vectors: Cube
) -> None:
    """Add each path's amplitude times its steering vector to its column of the split `vectors`.

    `paths` is one rank of `Taps.paths`, and `room` is `[3, 4, columns]`. Each antenna's term is its
    neighbour's turned a little further, as in `sduscb.compiled.antenna.add_path`.
    """
    seen, steps, terms = room[0], room[1], room[2]
    at_array(arrays, cell, paths, width, seen)
    N, columns = arrays.antennas, arrays.antennas // arrays.rows
    for t in range(width):
        size, step = math.sqrt(seen[0, t] * (1 / N)), phasor(seen[1, t] / 2)
        terms[0, t], terms[1, t] = size * paths[_REAL, t], size * paths[_IMAG, t]
        steps[0, t], steps[1, t] = step.real, step.imag
    for t in range(width if arrays.rows > 1 else 0):  # from a row's end to the next one's start
        step = phasor((seen[2, t] - (columns - 1) * seen[1, t]) / 2)
        steps[2, t], steps[3, t] = step.real, step.imag
    for n in range(0, N - 1, 2):  # two antennas at once
        a, b = 0 if (n + 1) % columns else 2, 0 if (n + 2) % columns or n + 2 == N else 2
        for t in range(width):
            term = complex(terms[0, t], terms[1, t])
            second = term * complex(steps[a, t], steps[a + 1, t])
            third = second * complex(steps[b, t], steps[b + 1, t])
            vectors[0, n, t] += term.real
            vectors[1, n, t] += term.imag
            vectors[0, n + 1, t] += second.real
            vectors[1, n + 1, t] += second.imag
            terms[0, t], terms[1, t] = third.real, third.imag
    for t in range(width if N % 2 else 0):
        vectors[0, N - 1, t] += terms[0, t]
        vectors[1, N - 1, t] += terms[1, t]


@in_place
def _multiply(
    left: ComplexMatrix, real: Matrix, imag: Matrix, width: int, product: Cube, first: int
) -> None:
    """Write `left` times the matrix `real` + j `imag` into the split `product`, from row `first`.

    Only `width` columns are worked out, and `left` may have columns to spare. Two terms are added
    to two rows at once, which keeps the processor's multipliers busy.
    """
    rows, terms, reals, imags = len(left), len(real), product[0, first:], product[1, first:]
    for i in range(rows):
        for t in range(width):
            reals[i, t] = imags[i, t] = 0.0
    for i in range(0, rows - 1, 2):
        for n in range(0, terms - 1, 2):
            a, b, c, d = left[i, n], left[i, n + 1], left[i + 1, n], left[i + 1, n + 1]
            for t in range(width):
                x, y = complex(real[n, t], imag[n, t]), complex(real[n + 1, t], imag[n + 1, t])
                upper = complex(reals[i, t], imags[i, t]) + a * x + b * y
                lower = complex(reals[i + 1, t], imags[i + 1, t]) + c * x + d * y
                reals[i, t], imags[i, t] = upper.real, upper.imag
                reals[i + 1, t], imags[i + 1, t] = lower.real, lower.imag
    for i in range(rows):  # an odd last term, and all the terms of an odd last row
        for n in range(0 if i == rows - rows % 2 else terms - terms % 2, terms):
            a = left[i, n]
            for t in range(width):
                upper = complex(reals[i, t], imags[i, t]) + a * complex(real[n, t], imag[n, t])
                reals[i, t], imags[i, t] = upper.real, upper.imag


@inner
def _tap_vectors(taps: Taps, arrays: AntennaArrays, cell: int) -> Cube:
    """Return each tap's channel at the first instant, split, `[2, antennas, columns]`."""
    columns = taps.paths.shape[2]
    vectors, room = np.zeros((2, arrays.antennas, columns)), np.empty((3, 4, columns))
    for rank in range(len(taps.widths)):
        _add_steering(taps.paths[rank], taps.widths[rank], arrays, cell, room, vectors)
    return vectors


@inner
def through_beams(
    taps: Taps, arrays: AntennaArrays, cell: int, weights: ComplexMatrix, carried: Cube, first: int
) -> None:
    """Work out the amplitude vᴴh that each tap carries of each beam v of `cell`, at each instant.

    Args:
        weights: `[beams, antennas]`. The conjugates of the beams.
        carried: Split, `[2, instants × all beams, columns]`. These beams' rows must be 0, and get
            the amplitudes.
        first: The number of the first of them among all beams.
    """
    instants, columns = (taps.paths.shape[1] - 3) // 2, taps.paths.shape[2]
    if instants == 1:  # the paths of a tap can then be summed before the beams are applied
        vectors = _tap_vectors(taps, arrays, cell)
        _multiply(weights, vectors[0], vectors[1], columns, carried, first)
        return
    each, room = np.empty((2, len(weights), columns)), np.empty((3, 4, columns))
    for rank in range(len(taps.widths)):
        paths, width = taps.paths[rank], taps.widths[rank]
        vectors = np.zeros((2, arrays.antennas, width))
        _add_steering(paths, width, arrays, cell, room, vectors)
        _multiply(weights, vectors[0], vectors[1], width, each, 0)
        _add_turned(paths, width, each, carried, first)


@in_place
def _add_turned(paths: Matrix, width: int, each: Cube, carried: Cube, first: int) -> None:
    """Add what one rank of `paths` carries of `each` beam to the rows of every instant."""
    instants = (len(paths) - 3) // 2
    for beam in range(each.shape[1]):
        row = first + beam
        for t in range(width):
            carried[0, row, t] += each[0, beam, t]
            carried[1, row, t] += each[1, beam, t]
        for later in range(instants - 1):
            turn, row = _TURNS + 2 * later, row + carried.shape[1] // instants
            for t in range(width):
                factor = complex(paths[turn, t], paths[turn + 1, t])
                turned = complex(each[0, beam, t], each[1, beam, t]) * factor
                carried[0, row, t] += turned.real
                carried[1, row, t] += turned.imag


@inner
def by_tap(taps: Taps, values: Cube) -> Cube:
    """Turn the split `values`, `[2, rows, columns]`, into `[2, taps, rows]`, link by link."""
    turned = np.empty((2, len(taps.columns), values.shape[1]))
    for part in range(2):
        for tap, column in enumerate(taps.columns):
            for row in range(values.shape[1]):
                turned[part, tap, row] = values[part, row, np.uint64(column)]
    return turned


@in_place
def over_band(
    taps: Taps, link: int, values: Cube, offsets_hz: Vector, room: ComplexMatrix, sums: Cube
) -> None:
    """Sum the `values` of the taps of `link` at each of `offsets_hz` from the carrier.

    `values` is from `by_tap`, and the split `sums` get `[2, subbands, rows]`. `room` is
    `[subbands, paths]`.
    """
    first, end = taps.firsts[link], taps.firsts[link + 1]
    delays_s = taps.delays_s[first:end]
    if len(offsets_hz) == len(delays_s) == 1:  # as usual on a flat channel
        for row in range(sums.shape[2]):
            sums[0, 0, row], sums[1, 0, row] = values[0, first, row], values[1, first, row]
        return
    for s in range(len(offsets_hz)):
        for tap in range(len(delays_s)):
            room[s, tap] = phasor(-delays_s[tap] * offsets_hz[s])
    _multiply(room, values[0, first:end], values[1, first:end], sums.shape[2], sums, 0)


@compiled
def sound(
    rays: Rays,
    arrays: AntennaArrays,
    cells: IndexVector,
    rows: IndexVector,
    places: IndexVector,
    offsets_hz: Vector,
) -> ComplexCube:
    """Return the channels of the links `rays[rows[i], places[i]]`, `[subbands, links, antennas]`.

    Link i is from the array `cells[i]`, and it is quickest if each cell's links follow each other.
    `offsets_hz` are the subbands' offsets from the carrier. A lone subband is at the carrier.
    """
    S, at_start = len(offsets_hz), np.zeros(1)
    channels = np.empty((S, len(cells), arrays.antennas), np.complex128)
    sums, first, end = np.empty((2, S, arrays.antennas)), 0, 0
    room = np.empty((S, rays.gains.shape[2]), np.complex128)
    while first < len(cells):
        while end < len(cells) and cells[end] == cells[first]:
            end += 1
        taps = gather(rays, rows[first:end], places[first:end], S > 1, at_start)
        vectors = by_tap(taps, _tap_vectors(taps, arrays, cells[first]))
        for link in range(len(taps.firsts) - 1):
            over_band(taps, link, vectors, offsets_hz, room, sums)
            for s in range(S):
                for n in range(arrays.antennas):
                    channels[s, first, n] = complex(sums[0, s, n], sums[1, s, n])
            first += 1
    return channels


def channel_vectors(
    rays: Rays, arrays: AntennaArrays, cells: IndexVector, places: IndexVector
) -> ComplexMatrix:
    """Return the channel from each of `cells` to each one's place, `[links, antennas]`.

    It is at the carrier. `cells` are indices into `arrays`, and `places` are indices along the
    second axis of `rays`.

    Example:
        One level path of gain 1 leaves 30° from the boresight of four antennas. As sin 30° is ½,
        the phase grows by 90° from each antenna to the next.

        >>> from channel_server.channels import Paths
        >>> from channel_server.links import rays_of
        >>> one, first = np.ones((1, 1, 1)), np.array([0])
        >>> rays = rays_of(Paths(gains=one, azimuth_deg=30 * one, zenith_deg=90 * one))
        >>> line = AntennaArrays(np.eye(3)[None], first, 4, rows=1, patterned=False, scale=1.0)
        >>> np.allclose(channel_vectors(rays, line, first, first), [[0.5, 0.5j, -0.5, -0.5j]])
        True
    """
    rows = arrays.site_rows[cells]
    channels: ComplexMatrix = sound(rays, arrays, cells, rows, places, np.zeros(1))[0]
    return channels
