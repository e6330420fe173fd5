"""Start each of a run's processes where it belongs, with the files and options that it needs."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.hosts.children import Children, Processes
from orchestrator.hosts.inventory import Host, Inventory
from orchestrator.hosts.warm_parent import WarmParent
from orchestrator.planning.plan import Plan
from orchestrator.planning.plug_ins import plug_in_file
from sduscb.errors import InputError
from sduscb.network.endpoints import Endpoint
from sduscb.protocol.messages import CENTRAL, ORCHESTRATOR, SERVER
from sduscb.scenario import Scenario
from sduscb.scenario.keys import named_files, plug_ins

if TYPE_CHECKING:
    from orchestrator.hosts.ssh import RemoteHost

_PATIENCE_S = 1.0  # for a process to end after it has said goodbye


def check_plug_ins_allowed(
    scenario: Scenario, inventory: Inventory, has_central_unit: bool
) -> None:
    """Raise InputError if a host would have to run a plug-in, and does not allow that."""
    for host in inventory.host:
        there = [name for name in host.processes if name != CENTRAL or has_central_unit]
        needed = [each for name in there for each in _plug_ins_of(name, scenario).values()]
        if needed and not host.allow_plugins:
            raise InputError(
                f"the scenario names the plug-in {needed[0]}, "
                f"but the host {host.ssh} lacks allow_plugins = true"
            )


def _plug_ins_of(process: str, scenario: Scenario) -> dict[str, str]:
    """Return the plug-ins that `process` runs, by their keys."""
    if process in (SERVER, CENTRAL):
        return plug_ins(scenario, "server" if process == SERVER else "backhaul")
    return plug_ins(scenario, "backhaul", "nodes")


@contextmanager
def start_processes(
    plan: Plan,
    join: Endpoint,
    keys: Path | None,
    inventory: Inventory | None,
    logs: Path,
    parent: WarmParent | None,
) -> Iterator[list[Processes]]:
    """Start the plan's processes, and end them all when the block is left.

    They reach the orchestrator at `join`, with the CURVE keys in the folder `keys` if the run has
    any. Whatever `inventory` does not place runs on this machine, forked from `parent` if there is
    one.

    Yields:
        The group of local processes, and then one for each host that has any.
    """
    # A process gives up before the orchestrator does, so that its own error comes first.
    patience_s = max(0.8 * plan.scenario.timing.join_timeout_s, 0.1)
    joining = ["--join", str(join), "--join-timeout-s", str(patience_s)]
    joining += ["--insecure"] if inventory and not keys else []
    names = plan.names
    with ExitStack() as stack:
        remotes = []
        for host in inventory.host if inventory else []:
            if inventory and (there := [name for name in host.processes if name in names]):
                names = [name for name in names if name not in there]
                remotes.append(_start_remote(plan, host, inventory, there, joining, keys, logs))
                stack.callback(remotes[-1].close, _PATIENCE_S)
        for remote in remotes:
            stack.callback(remote.hang_up)
        children = Children(logs, parent=parent)
        stack.callback(children.close, _PATIENCE_S)
        for name in names:
            options = ["--keys", str(keys)] if keys else []
            options += ["--ckm", str(file)] if (file := plan.map_of(name)) else []
            options += ["--allow-plugins"] if _plug_ins_of(name, plan.scenario) else []
            children.start(name, [*plan.arguments(name), *joining, *options])
        yield [children, *remotes]


def _start_remote(
    plan: Plan,
    host: Host,
    inventory: Inventory,
    names: list[str],
    joining: list[str],
    keys: Path | None,
    logs: Path,
) -> "RemoteHost":
    """Begin the login that delivers the files of the processes `names` to `host` and starts them.

    `joining` are the options that every process gets. What the delivered files are called on the
    host is noted in `plan.delivered`.
    """
    from orchestrator.hosts.ssh import RemoteHost

    files: dict[str, Path] = {}  # by their paths in the agent's folder
    folders: dict[Path, str] = {}  # a file that holds several plug-ins is still one module
    processes = {}
    for order, name in enumerate(names):
        options, delivered = [], plan.delivered.setdefault(name, {})
        if keys:
            for key_file in (f"{name}.key_secret", f"{ORCHESTRATOR}.key"):
                files[f"keys/{key_file}"] = keys / key_file
            options += ["--keys", "keys"]
        if file := plan.map_of(name):
            files[f"{name}.ckm"] = file
            options += ["--ckm", f"{name}.ckm"]
        for key, (path, *_) in named_files(plan.scenario).items() if name == SERVER else ():
            if key != "map.files":  # each of those has gone to its own node
                delivered[key] = there = key if path.is_dir() else f"{key}/{path.name}"
                read = [file for file in plan.world.files if file.parent == path]
                files |= {f"{there}/{file.name}": file for file in read} or {there: path}
        if host.allow_plugins:
            options += ["--allow-plugins"]
            for key, plug_in in _plug_ins_of(name, plan.scenario).items():
                if source := plug_in_file(plug_in):
                    folder = folders.setdefault(source.parent, f"plug-in-{len(folders)}")
                    files[there := f"{folder}/{source.name}"] = source
                    delivered[key] = f"{there}:{plug_in.rpartition(':')[2]}"
        for option, text in (("--bind", host.bind), ("--advertise", host.advertise)):
            if text:  # a host's processes take consecutive ports
                first = Endpoint.parse(text, port_needed=False)
                options += [option, str(Endpoint(first.host, first.port and first.port + order))]
        processes[name] = [*plan.arguments(name), *joining, *options]
    return RemoteHost(
        host, inventory.ssh_options, files, processes, logs, plan.scenario.timing.silence_timeout_s
    )
