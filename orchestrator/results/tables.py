"""Write and read the CSV tables of a run's folder. `Run` says what each column means."""

import contextlib
import csv
from collections.abc import Iterator
from pathlib import Path

from sduscb.errors import InputError

FORMAT_VERSION = 1
COLUMNS = {
    "user_epochs": "epoch,cell,user,scheduled,rate_bps_hz,x_m,y_m,sensed_x_m,sensed_y_m,"
    "sinr_db,interference_over_noise,user_id,line_of_sight,in_handover",
    "nodes": "epoch,cell,state,scheduled_users,start_ms,track_ms,schedule_ms,exchange_ms,"
    "beamform_ms,decision_ms,decision_cpu_ms,sensing_relaxed,off_map_users,stale_peers,"
    "missing_peers,rounds,reattached_users,users",
    "messages": "epoch,sender,receiver,status,payload_bytes,wire_bytes,"
    "latency_ms,latency_uncertainty_ms,emulated_delay_ms,round,latency_within_uncertainty",
    "handovers": "epoch,user_id,from_cell,to_cell,cause,ping_pong",
    "events": "epoch,time_s,process,fault,event",
    # This table is last, since its row commits the epoch.
    "epochs": "epoch,time_s,pfr,geo_mean_rate_bps_hz,sum_rate_bps_hz,server_ms,uncovered_users",
}
# The columns that the folders of release 0.1.0 lack, and how they read there.
_ADDED_COLUMNS = {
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
    """Return `text` with an apostrophe in front if a spreadsheet would run it as a formula.

    Example:
        >>> as_text("=1+1"), as_text("car")
        ("'=1+1", 'car')
    """
    return f"'{text}" if text.lstrip()[:1] in ("=", "+", "-", "@") else text


def write_id(user_id: str) -> str:
    """Return a user's id as a CSV field that is no formula, and that `read_id` can undo."""
    text = f"'{user_id}" if user_id.startswith("'") else as_text(user_id)
    return '"' + text.replace('"', '""') + '"' if "," in text or '"' in text else text


def read_id(field: str) -> str:
    """Return the id that `write_id` wrote, once a CSV reader has taken off any quotes."""
    return field.removeprefix("'")


class TableWriter:
    """The writer of a new run's tables. It creates each file of `COLUMNS`, with its header."""

    def __init__(self, folder: Path) -> None:
        self._files = {name: (folder / f"{name}.csv").open("xb", buffering=0) for name in COLUMNS}
        self.append({name: header + "\n" for name, header in COLUMNS.items()})

    def append(self, rows: dict[str, str]) -> None:
        """Append whole lines of CSV text to the tables that `rows` names, in `COLUMNS`' order.

        If the disk refuses any, or the write is interrupted, all are taken back from every table.
        """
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
        """Close the files."""
        for file in self._files.values():
            file.close()


def read_rows(
    folder: Path, name: str, columns: list[str], last_epoch: float
) -> Iterator[list[str]]:
    """Yield the fields in `columns` of each row of the table `name`, up to `last_epoch`.

    Half a row at the end, which a killed run may leave, is skipped. Columns that release 0.1.0
    lacks are filled in.

    Raises:
        InputError: The file cannot be read, lacks a column, or has a row that does not fit.
    """
    path = folder / f"{name}.csv"
    if name == "handovers" and not path.exists():  # release 0.1.0 had none
        return
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            rows = csv.reader(line for line in file if line.endswith("\n"))
            header = next(rows, [])
            added = {key: value for key, value in _ADDED_COLUMNS.items() if key not in header}
            known, filling = [*header, *added], list(added.values())
            if absent := [column for column in ("epoch", *columns) if column not in known]:
                raise InputError(f"{path}: the column {absent[0]!r} is missing")
            wanted, epoch = [known.index(column) for column in columns], header.index("epoch")
            for row in rows:
                if not row:
                    continue
                if len(row) != len(header) or not row[epoch].isdecimal():
                    raise InputError(
                        f"{path}, line {rows.line_num}: the row does not fit the header"
                    )
                if int(row[epoch]) <= last_epoch:
                    row += filling
                    yield [row[index] for index in wanted]
                elif name != "messages":  # only that table is not in the order of its epochs
                    return
    except (OSError, csv.Error) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from error
