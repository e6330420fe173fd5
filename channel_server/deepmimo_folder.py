"""Read a DeepMIMO v4 scenario folder, in its `.npz` or `.mat` form."""

import json
import re
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sduscb.errors import InputError
from sduscb.geometry import Flags, Floats

MAX_BYTES = 2**31  # of the files read for one run
_KEYS = ("power", "aod_az", "aod_el", "inter", "rx_pos", "tx_pos")
_POWER_FILE = re.compile(r"power_t(\d+)_tx(\d+)_r(\d+)\.(npz|mat)")
_OLD_FILE = re.compile(r".*(params|\.CIR|\.DoD|_UE_[\d-]+)\.mat")


@dataclass(frozen=True)
class Trace:
    """One transmitter's paths to all points, `[points, paths]`. An absent path has a gain of 0."""

    position: Floats  # [3], [m]
    points: Floats  # [points, 3], [m]
    gains: Floats  # linear, between single antennas
    azimuths: Floats  # of departure, from +x, [rad]
    zeniths: Floats  # of departure, [rad]
    line_of_sight: Flags  # [points]


class Folder:
    """The transmitters that reach the folder's largest set of receivers, in the order of their ids."""

    def __init__(self, path: Path) -> None:
        self.path = path
        if not path.is_dir():
            raise InputError(f"{path}: there is no such DeepMIMO folder")
        names = [entry.name for entry in path.iterdir()]
        found = [match for name in names if (match := _POWER_FILE.fullmatch(name))]
        if not found:
            if any(_OLD_FILE.fullmatch(name) for name in names):
                raise InputError(
                    f"{path}: this is the layout of DeepMIMO v3 or older. Download the v4 form of the "
                    "scenario, or convert its ray-tracer output with deepmimo.convert."
                )
            inner = sorted({file.parent.name for file in path.glob("*/power_t*")})
            hint = f" Name one scenario inside it, such as {inner[0]}." if inner else ""
            raise InputError(f"{path}: no DeepMIMO v4 files such as power_t000_tx000_r001.npz are here.{hint}")
        self.carrier_ghz, sizes = self._parameters()
        receivers = max({int(match[3]) for match in found}, key=lambda set_id: (sizes.get(set_id, 0), set_id))
        endings = {
            (int(match[1]), int(match[2])): match[0].removeprefix("power")
            for match in sorted(found, key=lambda match: match[4])  # where both forms exist, .npz wins
            if int(match[3]) == receivers
        }
        self._endings = [endings[ids] for ids in sorted(endings)]

    @property
    def transmitters(self) -> int:
        return len(self._endings)

    def files(self, transmitters: list[int]) -> list[Path]:
        """What a run on `transmitters` reads. Raises InputError if that is missing or too much."""
        if len(set(transmitters)) < len(transmitters) or max(transmitters) >= self.transmitters:
            raise InputError(
                f"{self.path}: cannot use transmitters {transmitters}: the folder has {self.transmitters}, "
                "counted from 0, and each can serve one cell"
            )
        files = [self.path / f"{key}{self._endings[index]}" for index in transmitters for key in _KEYS]
        for file in files:
            if not file.is_file():
                raise InputError(f"{file}: this file of the DeepMIMO scenario is missing")
        if sum(file.stat().st_size for file in files) > MAX_BYTES:
            raise InputError(f"{self.path}: the chosen transmitters' files exceed 2 GiB. Choose fewer.")
        return [self.path / "params.json", *files]

    def trace(self, transmitter: int) -> Trace:
        power, azimuth, zenith, interactions, points, position = (self._read(key, transmitter) for key in _KEYS)
        place = self.path / f"*{self._endings[transmitter]}"
        if position.size != 3 or points.shape[1:] != (3,) or not np.isfinite([*position.ravel(), points.sum()]).all():
            raise InputError(f"{place}: tx_pos and rx_pos must hold finite (x, y, z) positions")
        if not power.size:
            power = azimuth = zenith = interactions = np.full((len(points), 1), np.nan)
        if (
            power.ndim != 2
            or len(power) != len(points)
            or {azimuth.shape, zenith.shape, interactions.shape} != {power.shape}
        ):
            raise InputError(f"{place}: the path arrays must all be [points, paths], for {len(points)} points")
        present = np.isfinite(power + azimuth + zenith)
        return Trace(
            position.ravel(),
            points,
            np.where(present, 10 ** (power / 10), 0),
            np.where(present, np.radians(azimuth), 0),
            np.where(present, np.radians(zenith), 0),
            np.asarray((present & (interactions == 0)).any(axis=1)),
        )

    def _parameters(self) -> tuple[float, dict[int, int]]:
        """The carrier `[GHz]`, and the number of points in each set."""
        file = self.path / "params.json"
        try:
            parameters = json.loads(file.read_bytes())
            sizes = {int(entry["id"]): int(entry["num_points"]) for entry in parameters["txrx_sets"].values()}
            return round(float(parameters["rt_params"]["frequency"]) / 1e9, 4), sizes
        except OSError as error:
            raise InputError(f"{file}: {error.strerror}") from error
        except KeyError as error:
            raise InputError(f"{file}: the key {error} is missing") from error
        except (ValueError, TypeError, AttributeError) as error:
            raise InputError(f"{file}: these are not the parameters of a DeepMIMO v4 scenario: {error}") from error

    def _read(self, key: str, transmitter: int) -> Floats:
        from scipy.io import loadmat, matlab  # only runs on a folder pay for this import

        file = self.path / f"{key}{self._endings[transmitter]}"
        try:
            with file.open("rb") as stream:
                arrays = loadmat(stream) if file.suffix == ".mat" else np.load(stream, allow_pickle=False)
                return np.asarray(arrays[key], dtype=float)
        except (
            OSError,
            ValueError,
            LookupError,
            TypeError,
            EOFError,
            NotImplementedError,
            zipfile.BadZipFile,
            zlib.error,
            matlab.MatReadError,
        ) as error:
            raise InputError(f"{file}: cannot read the array {key!r}: {error}") from error
