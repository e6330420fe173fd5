"""Run scenarios on an existing Dask cluster. Each task is a whole run, with all its processes on one worker."""

import io
import tempfile
import time
import zipfile
from collections.abc import Generator
from pathlib import Path

from orchestrator.control.launch import Deployment, launch
from orchestrator.watcher import Watcher
from sduscb import __version__
from sduscb.errors import InputError, RunError
from sduscb.scenario import Scenario

_CONNECT_S = 10
_WORKERLESS_S = 60


def run_on_dask(missing: dict[Path, Scenario], address: str) -> Generator[Path, None, None]:
    """Each folder, once its run has come back."""
    try:
        import distributed
    except ImportError as error:
        raise InputError('--dask needs the dask extra: pip install ".[dask]"') from error
    try:
        client = distributed.Client(address, timeout=_CONNECT_S)
    except (OSError, ValueError) as error:
        raise RunError(f"cannot reach the Dask scheduler at {address}: {error}") from error
    with client:
        pending = {
            client.submit(_run_packed, each.model_dump_json(), __version__, pure=False): folder
            for folder, each in missing.items()
        }
        staffed = time.monotonic()
        while pending:
            try:
                finished = distributed.wait(list(pending), timeout=1, return_when="FIRST_COMPLETED").done
            except TimeoutError:
                finished = []
            for future in finished:
                folder = pending.pop(future)
                try:
                    archive = future.result(timeout=_WORKERLESS_S)
                except Exception as error:
                    raise RunError(f"{folder.name} failed on the Dask cluster: {error}") from error
                zipfile.ZipFile(io.BytesIO(archive)).extractall(folder)
                yield folder
            if client.status == "running" and client.nthreads():
                staffed = time.monotonic()
            elif time.monotonic() - staffed > _WORKERLESS_S:
                raise RunError(f"the Dask scheduler at {address} has had no workers for {_WORKERLESS_S} s")


def _run_packed(scenario_json: str, version: str) -> bytes:
    if version != __version__:
        raise RunError(f"the worker has sduscb {__version__}, and the client has {version}")
    packed = io.BytesIO()
    with (
        tempfile.TemporaryDirectory(prefix="sduscb-") as name,
        zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive,
    ):
        folder = launch(Scenario.model_validate_json(scenario_json), Path(name), Deployment(), Watcher()).folder
        for file in sorted(
            folder.rglob("*"), key=lambda file: file.name == "summary.json"
        ):  # last: it marks the run whole
            archive.write(file, file.relative_to(folder))
    return packed.getvalue()
