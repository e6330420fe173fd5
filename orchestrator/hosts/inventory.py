"""The hosts file: which machine runs which process."""

from pathlib import Path
from typing import Annotated, Literal

from pydantic import Field, ValidationError, field_validator

from sduscb.errors import InputError
from sduscb.files.toml_file import explain, place_of, read_toml
from sduscb.network.endpoints import Endpoint
from sduscb.protocol.messages import CENTRAL, SERVER, process_name
from sduscb.scenario.section import Section


def _check_endpoint(text: str | None) -> str | None:
    try:
        if text is not None:
            Endpoint.parse(text, port_needed=False)
    except InputError as error:
        raise ValueError(str(error)) from error
    return text


class Host(Section):
    ssh: str = Field(pattern=r"^[^\s-]\S*$")
    cells: list[Annotated[int, Field(ge=0)]] = Field([])
    server: bool = False
    central: bool = False
    python: str = Field("python3", min_length=1)
    bind: str | None = None
    advertise: str | None = None
    allow_plugins: bool = False

    _endpoints = field_validator("bind", "advertise")(_check_endpoint)

    @property
    def processes(self) -> list[str]:
        return (
            [SERVER] * self.server
            + [CENTRAL] * self.central
            + [process_name(cell) for cell in self.cells]
        )


class Inventory(Section):
    format_version: Literal[1] = 1
    listen: str
    advertise: str | None = None
    ssh_options: list[str] = Field([])
    host: list[Host] = Field(min_length=1)

    _endpoints = field_validator("listen", "advertise")(_check_endpoint)


def load_inventory(path: Path, cells: int) -> Inventory:
    """Every cell must be on exactly one host. The server and the central unit may be on none: they run here."""
    values, text = read_toml(path)
    try:
        inventory = Inventory.model_validate(values)
    except ValidationError as error:
        key, sentence = explain(error, Inventory)
        raise InputError(f"{place_of(path, text, key, error)}: {sentence}") from error
    placed = [name for host in inventory.host for name in host.processes]
    nodes = [process_name(cell) for cell in range(cells)]
    for name in dict.fromkeys(nodes + placed):
        if name not in (*nodes, SERVER, CENTRAL):
            raise InputError(
                f"{path}: a host runs {name}, but the scenario's cells are 0 to {cells - 1}"
            )
        if placed.count(name) != 1:
            raise InputError(f"{path}: {name} is on {placed.count(name)} hosts, and must be on one")
    if Endpoint.parse(inventory.advertise or inventory.listen, port_needed=False).is_wildcard:
        raise InputError(
            f"{path}: the hosts cannot dial {inventory.listen}. Add advertise, with this machine's address."
        )
    return inventory
