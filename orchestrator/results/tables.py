"""The run folder's tables. docs/results.md says what each column means."""

import contextlib
import csv
from collections.abc import Iterator
from pathlib import Path

from sduscb.errors import InputError

FORMAT_VERSION = 1
COLUMNS = {
    "user_epochs": "epoch,cell,user,scheduled,rate_bps_hz,x_m,y_m,sensed_x_m,sensed_y_m,"
    "sinr_db,interference_over_noise,user_id,line_of_sight,in_handover",
    "nodes": "epoch,cell,state,scheduled_users,start_ms,track_ms,schedule_ms,exchange_ms,beamform_ms,decision_ms,"
    "decision_cpu_ms,sensing_relaxed,off_map_users,stale_peers,missing_peers,rounds,reattached_users,users",
    "messages": "epoch,sender,receiver,status,payload_bytes,wire_bytes,"
    "latency_ms,latency_uncertainty_ms,emulated_delay_ms,round,latency_within_uncertainty",
    "handovers": "epoch,user_id,from_cell,to_cell,cause,ping_pong",
    "events": "epoch,time_s,process,fault,event",
    # This table is last, since its row commits the epoch.
    "epochs": "epoch,time_s,pfr,geo_mean_rate_bps_hz,sum_rate_bps_hz,server_ms,uncovered_users",
}
# The columns that the folders of release 0.1.0 lack, and how they read there.
_ADDED = {
    "sinr_db": "",
    "interference_over_noise": "",
    "rounds": "",
    "reattached_users": "",
    "round": "1",
    "user_id": "",
    "line_of_sight": "1",
    "in_handover": "0",
    "users": "",
    "uncovered_users": "0",
    "latency_within_uncertainty": "",
}


def as_text(text: str) -> str:
    """`text` as a CSV value that no spreadsheet takes for a formula."""
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def write_id(user_id: str) -> str:
    """A user's id as a CSV field that is no formula, and from which `read_id` gets it back."""
    text = f"'{user_id}" if user_id.startswith("'") else as_text(user_id)
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def read_id(field: str) -> str:
    """The id that `write_id` wrote, once a CSV reader has taken off any quotes."""
    return field.removeprefix("'")


class TableWriter:
    """Appends whole batches of rows. A batch that the disk refuses is taken back from every table."""

    def __init__(self, folder: Path) -> None:
        self._files = {name: (folder / f"{name}.csv").open("xb", buffering=0) for name in COLUMNS}
        self.append({name: header + "\n" for name, header in COLUMNS.items()})

    def append(self, rows: dict[str, str]) -> None:
        sizes = {name: file.tell() for name, file in self._files.items() if rows.get(name)}
        name = ""
        try:
            for name in sizes:
                data = rows[name].encode()
                while data:
                    data = data[self._files[name].write(data) :]
        except BaseException as error:
            for table, size in sizes.items():
                with contextlib.suppress(OSError):
                    self._files[table].truncate(self._files[table].seek(size))
            if isinstance(error, OSError):
                error.filename = str(self._files[name].name)
            raise

    def close(self) -> None:
        for file in self._files.values():
            file.close()


def read_rows(
    folder: Path, name: str, columns: list[str], last_epoch: float
) -> Iterator[list[str]]:
    """The chosen columns of each whole row up to `last_epoch`. A killed run may have left half a row."""
    path = folder / f"{name}.csv"
    if name == "handovers" and not path.exists():  # release 0.1.0 had none
        return
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            rows = csv.reader(line for line in file if line.endswith("\n"))
            header = next(rows, [])
            added = {column: value for column, value in _ADDED.items() if column not in header}
            known, filling = [*header, *added], list(added.values())
            if absent := [column for column in ("epoch", *columns) if column not in known]:
                raise InputError(f"{path}: the column {absent[0]!r} is missing")
            wanted, epoch = [known.index(column) for column in columns], header.index("epoch")
            for row in rows:
                if row and (len(row) != len(header) or not row[epoch].isdecimal()):
                    raise InputError(
                        f"{path}, line {rows.line_num}: the row does not fit the header"
                    )
                if (
                    row and int(row[epoch]) > last_epoch and name != "messages"
                ):  # only that table is out of order
                    return
                if row and int(row[epoch]) <= last_epoch:
                    row += filling
                    yield [row[index] for index in wanted]
    except (OSError, csv.Error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from error
