"""A run's folder: claim one for a new run, or open one to read its results."""

import itertools
import json
import os
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.results.rates import in_mbps
from orchestrator.results.summary import measure, tally_users
from orchestrator.results.tables import COLUMNS, FORMAT_VERSION
from orchestrator.watcher import Watcher
from sduscb.errors import InputError, RunError
from sduscb.files.toml_file import read_toml
from sduscb.scenario.names import suggest

if TYPE_CHECKING:
    import pandas as pd

INTERRUPTED = "the run was interrupted"
UNFINISHED = "the run is still going, or its orchestrator was killed"
_REQUIRED_KEYS = (
    "complete",
    "failure",
    "scheme",
    "cells",
    "seed",
    "clock",
    "epochs",
    "epochs_planned",
    "sites",
    "processes",
    "backhaul",
)


@dataclass(frozen=True)
class Run:
    """The results of one run, as `orchestrator.run` and `orchestrator.open_run` return them.

    Each table is a pandas DataFrame of the completed epochs. It is read from the folder on each
    use, so keep it in a variable. A number that does not exist is NaN. Epochs count from 1 and
    cells from 0, and a column's name ends in its unit (`_bps_hz` is bit/s/Hz). A node is the base
    station of one cell.

    Attributes:
        folder: The folder that holds the run's files.
        summary: The contents of `summary.json`. Its main keys are `complete` and `failure`;
            `warnings`; `geo_mean_rate`, `p5_rate` and `sum_rate`, in bit/s/Hz; `pfr`, the
            proportional-fair rate Σ ln(mean rate); `backhaul`, with the messages' counts, bytes
            and latency; `location_error_m`; and `decision_ms`. docs/running/results.md lists them
            all.
    """

    folder: Path
    summary: dict[str, Any]

    def table(self, name: str) -> "pd.DataFrame":
        """Read a table by its name.

        Args:
            name: `epochs`, `users`, `user_epochs`, `nodes`, `messages`, `handovers` or `events`.
                The property of the same name describes its columns.

        Raises:
            InputError: There is no such table, or its file is missing or damaged.
        """
        # pandas is slow to import, and making a run does not need it.
        from orchestrator.results.data_frames import read_frame

        if name not in (known := ("users", *COLUMNS)):
            raise InputError(f"there is no table {name!r}. {suggest(name, known)}")
        bandwidth_mhz = self.summary.get("bandwidth_mhz")
        return read_frame(self.folder, name, self.summary["epochs"], bandwidth_mhz)

    @property
    def epochs(self) -> "pd.DataFrame":
        """The whole network's progress, with a row for each epoch.

        - `epoch`, `time_s`: The epoch, and when it ended, counted from the start of epoch 1.
        - `pfr`, `geo_mean_rate_bps_hz`: The proportional-fair rate and the geometric mean of the
          users' mean rates up to this epoch.
        - `sum_rate_bps_hz`: The sum of all users' rates in this epoch alone.
        - `server_ms`: How long the channel server computed.
        - `uncovered_users`: How many users of a trace were outside every cell.
        """
        return self.table("epochs")

    @property
    def users(self) -> "pd.DataFrame":
        """The users' mean rates, with a row for each user who was ever in a cell.

        - `cell`, `user`: The cell in which it started, and its index among those who did.
        - `mean_rate_bps_hz`: Its rate, averaged over the epochs in which it was present.
        - `mean_rate_mbps`: The same times `radio.bandwidth_mhz`, or NaN without a bandwidth.
        - `user_id`: Text that names it in every table: a trace's id, or else its number.
        - `epochs`: In how many epochs it was present.
        - `line_of_sight_share`: The share of those in which it had a line of sight, from 0 to 1.
        """
        return self.table("users")

    @property
    def user_epochs(self) -> "pd.DataFrame":
        """What each user got, with a row for each epoch and each user who was present in it.

        With `results.user_epochs_every`, only epoch 1 and one in that many after it are kept.

        - `epoch`, `cell`, `user`: The epoch, the serving cell, and the user's index in that cell,
          which changes if users roam.
        - `user_id`: Text that follows the user through the run.
        - `scheduled`, `rate_bps_hz`: 1 if it was served and else 0, and its rate.
        - `x_m`, `y_m`: Its true location.
        - `sensed_x_m`, `sensed_y_m`: Where its node placed it. NaN unless the node scheduled it.
        - `sinr_db`, `interference_over_noise`: Its SINR, and the linear power from other cells
          over the noise. NaN unless it was served.
        - `line_of_sight`, `in_handover`: 1 if it had a line of sight, and 1 if a handover was
          interrupting its service.
        """
        return self.table("user_epochs")

    @property
    def nodes(self) -> "pd.DataFrame":
        """What each base station did, with a row for each epoch and cell.

        The times, and the counts that the node itself reports, are NaN if it did not report.

        - `epoch`, `cell`: The epoch and the node's cell.
        - `state`: `fresh` if its new beams were on the air, `held` if older ones were, and
          `silent` if none were.
        - `users`, `scheduled_users`: How many users it had, and how many were served.
        - `start_ms`: How long after the epoch's start it began. NaN in an in-process run.
        - `track_ms`, `schedule_ms`, `exchange_ms`, `beamform_ms`: The four stages, with waiting.
        - `decision_ms`, `decision_cpu_ms`: Its computing alone, in wall and in processor time.
        - `sensing_relaxed`: 1 if its beams missed the sensing limit.
        - `off_map_users`: How many locations that it looked up were off its map.
        - `stale_peers`, `missing_peers`: For how many peers an older message stood in, and for
          how many none did.
        - `rounds`: The rounds of messages that it took part in.
        - `reattached_users`: How many users' tracks started again from a new position fix.
        """
        return self.table("nodes")

    @property
    def messages(self) -> "pd.DataFrame":
        """The backhaul's traffic, with a row for each message and receiver.

        - `epoch`, `round`: When it was sent. Rounds count from 1 in each epoch.
        - `sender`, `receiver`: `node-0`, `node-1` and so on, or `central`.
        - `status`: `on_time`, `late` (after its receiver stopped waiting) or `lost`.
        - `payload_bytes`, `wire_bytes`: The encoded message, and the same with ZeroMQ's framing
          and any encryption. Neither counts TCP/IP headers.
        - `latency_ms`: The measured one-way time. NaN in an in-process run, or if it never came.
        - `latency_uncertainty_ms`: How far that may be off, because the two clocks differ.
        - `latency_within_uncertainty`: 1 if the latency is no larger than its uncertainty.
        - `emulated_delay_ms`: The delay that the scenario's `backhaul` settings added.
        """
        return self.table("messages")

    @property
    def handovers(self) -> "pd.DataFrame":
        """The users' moves between cells, with a row for each. It is empty unless users roam.

        - `epoch`, `user_id`: When it happened, and to whom.
        - `from_cell`, `to_cell`: The old and the new cell.
        - `cause`: `a3` if the new cell had become the stronger (3GPP's event A3), or `silent` if
          the old one had stopped transmitting.
        - `ping_pong`: 1 if the user went back to its last cell within `users.ping_pong_ms`.
        """
        return self.table("handovers")

    @property
    def events(self) -> "pd.DataFrame":
        """What happened to the processes and links, with a row for each join, exit or fault.

        - `epoch`: The last epoch whose result had come, or 0.
        - `time_s`: The time since epoch 1 began, or NaN before that.
        - `process`: Whom it concerns.
        - `fault`: 1 for a fault, and 0 for an ordinary event.
        - `event`: What happened, in words.
        """
        return self.table("events")


class IncompleteRunError(RunError):
    """The error of a run that broke off.

    Attributes:
        run: The results of the epochs that it completed.
    """

    def __init__(self, run: Run) -> None:
        summary = run.summary
        super().__init__(
            f"{summary['failure'].rstrip('.')}. The run is incomplete: {summary['epochs']} of "
            f"{summary['epochs_planned']} epochs and the logs are in {run.folder}"
        )
        self.run = run

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.run,)  # so that it can come back from a worker of a process pool


def check_complete(run: Run) -> None:
    """Raise `IncompleteRunError` if the run broke off."""
    if not run.summary["complete"]:
        raise IncompleteRunError(run)


def check_not_interrupted(run: Run, watcher: Watcher) -> None:
    """Raise `KeyboardInterrupt` if Ctrl-C ended the run. Call it once the folder is written."""
    if run.summary["failure"] == INTERRUPTED:
        watcher.say(f"Interrupted. The {run.summary['epochs']} epochs so far are in {run.folder}")
        raise KeyboardInterrupt


def check_unused(out: Path) -> None:
    """Raise `InputError` unless `out` is an empty folder or does not exist."""
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise InputError(
            f"{out}: this is not an empty folder, and nothing is ever overwritten. Choose another."
        )


def new_folder(parent: Path, label: str) -> Path:
    """Make and return a new folder in `parent`, named for the time and `label`."""
    stem = f"{datetime.now():%Y%m%d-%H%M%S}-{label}"
    for attempt in itertools.count(1):
        folder = parent / (stem if attempt == 1 else f"{stem}-{attempt}")
        parent.mkdir(parents=True, exist_ok=True)
        try:
            folder.mkdir()
        except FileExistsError:
            continue
        break
    return folder


def claim(out: Path | None, label: str) -> Path:
    """Take `out`, or else a new folder under `runs`, for one run's results, and return it.

    Making its `logs` folder is the claim, so of two runs that race for it only one succeeds.

    Raises:
        InputError: The folder is not empty, or another run has taken it.
    """
    folder = out or new_folder(Path("runs"), label)
    check_unused(folder)
    try:
        (folder / "logs").mkdir(parents=True)
    except FileExistsError as error:
        raise InputError(f"{folder}: another run has just taken this folder") from error
    return folder


def open_run(folder: str | os.PathLike[str]) -> Run:
    """Open the results of a run, whether it is finished, broke off, or is still going.

    If its orchestrator has not written the final summary, the figures are worked out from the
    tables. Nothing in the folder is changed.

    Args:
        folder: The run's folder, which holds `summary.json`.

    Returns:
        The run, with its summary and its tables. `summary["complete"]` says whether it finished.

    Raises:
        InputError: It is not a run's folder, is damaged, or is from a later release.
    """
    path = Path(folder) / "summary.json"
    try:
        summary = json.loads(path.read_bytes())
        if summary["format_version"] != FORMAT_VERSION:
            raise InputError(
                f"{path}: the run has format version {summary['format_version']}, "
                f"and this release reads version {FORMAT_VERSION}. Upgrade sduscb."
            )
        if absent := [key for key in _REQUIRED_KEYS if key not in summary]:
            raise KeyError(absent[0])
        if summary["failure"] == UNFINISHED:
            summary |= _figures_from_tables(path.parent, summary)
    except OSError as error:
        raise InputError(
            f"{path.parent}: this is not a run's folder: summary.json: {error.strerror}"
        ) from error
    except (ValueError, LookupError, TypeError) as error:
        raise InputError(f"{path}: the run is damaged: {type(error).__name__}: {error}") from error
    return Run(path.parent, summary)


def user_epochs_every(folder: Path) -> int:
    """Return how many epochs lie between those that a run's `user_epochs.csv` keeps."""
    settings = read_toml(folder / "scenario.toml")[0]
    every: int = settings.get("results", {}).get("user_epochs_every", 1)
    return every


def _figures_from_tables(folder: Path, summary: dict[str, Any]) -> dict[str, Any]:
    """Work out the summary's figures for a run whose orchestrator did not finish."""
    if user_epochs_every(folder) > 1:
        # The users' table is thinned, so only the stored summary has their figures.
        return measure(folder, summary["epochs"])
    figures = measure(folder)
    figures |= tally_users(folder, figures["epochs"])[0].figures(figures["epochs"])
    figures["uncovered_users"] = summary.get("uncovered_users", 0)  # no table names them
    return figures | in_mbps(figures, summary.get("bandwidth_mhz"))
