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
    """One `[[host]]` table of the hosts file.

    Attributes:
        ssh: The destination, as it would be given to ssh.
        cells: The cells whose nodes run there.
        server: Whether the channel server runs there.
        central: Whether the central unit runs there, if the scheme has one.
        python: The interpreter there that has sduscb. It may start with `~/`.
        bind: Where its processes listen. With a port, they take consecutive ones.
        advertise: Where the other processes reach them, if that differs, as behind NAT.
        allow_plugins: Whether its processes may run the scenario's plug-ins.
    """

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
        """The names of its processes, in the order in which they take their ports."""
        nodes = [process_name(cell) for cell in self.cells]
        return [SERVER] * self.server + [CENTRAL] * self.central + nodes


class Inventory(Section):
    """The contents of a hosts file.

    Attributes:
        format_version: The version of the file's format.
        listen: The address at which the orchestrator listens, with or without a port.
        advertise: Where the hosts reach it, if that differs.
        ssh_options: More arguments for every ssh command.
        host: The hosts.
    """

    format_version: Literal[1] = 1
    listen: str
    advertise: str | None = None
    ssh_options: list[str] = Field([])
    host: list[Host] = Field(min_length=1)

    _endpoints = field_validator("listen", "advertise")(_check_endpoint)


def load_inventory(path: Path, cells: int) -> Inventory:
    """Read and check the hosts file at `path`, for a scenario of `cells` cells.

    Every cell must be on exactly one host. The server and the central unit may be on none, and then
    run on this machine.

    Raises:
        InputError: The file cannot be read, or breaks a rule.
    """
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
            f"{path}: the hosts cannot dial {inventory.listen}. "
            "Add advertise, with this machine's address."
        )
    return inventory
