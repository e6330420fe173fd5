"""Start each of a run's processes where it belongs, with the files and options that it needs."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.hosts.children import Children, Processes
from orchestrator.hosts.inventory import Host, Inventory
from orchestrator.planning.plan import Plan
from orchestrator.planning.plug_ins import plug_in_file, plug_ins
from sduscb.errors import InputError
from sduscb.network.endpoints import Endpoint
from sduscb.protocol.messages import CENTRAL, ORCHESTRATOR, SERVER

if TYPE_CHECKING:
    from orchestrator.hosts.ssh import RemoteHost

_PATIENCE_S = 1.0  # for a process to end after it has said goodbye


def check_plug_ins_allowed(
    named: dict[str, str], inventory: Inventory, has_central_unit: bool
) -> None:
    """`named` are the scenario's plug-ins, by key."""
    for host in inventory.host:
        there = [name for name in host.processes if name != CENTRAL or has_central_unit]
        if not host.allow_plugins and (
            run := [each for name in there for each in _run_by(name, named)]
        ):
            raise InputError(
                f"the scenario names the plug-in {run[0]}, but the host {host.ssh} lacks allow_plugins = true"
            )


def _run_by(process: str, named: dict[str, str]) -> list[str]:
    """The server runs only a channel, a central unit only a scheme, and a node all but the channel."""
    if process in (SERVER, CENTRAL):
        return [
            name
            for key, name in named.items()
            if key == ("channel.model" if process == SERVER else "scheme")
        ]
    return [name for key, name in named.items() if key != "channel.model"]


@contextmanager
def start_processes(
    plan: Plan, join: Endpoint, keys: Path | None, inventory: Inventory | None, logs: Path
) -> Iterator[list[Processes]]:
    """Whatever the inventory does not place runs on this machine. Leaving the block ends them all."""
    patience_s = max(
        0.8 * plan.scenario.timing.join_timeout_s, 0.1
    )  # so that a process's own error comes first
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
        children = Children(logs)
        stack.callback(children.close, _PATIENCE_S)
        for name in names:
            options = ["--keys", str(keys)] if keys else []
            options += ["--ckm", str(file)] if (file := plan.map_of(name)) else []
            options += ["--allow-plugins"] if _run_by(name, plug_ins(plan.scenario)) else []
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
    from orchestrator.hosts.ssh import RemoteHost

    files: dict[str, Path] = {}
    folders: dict[Path, str] = {}  # a file that holds several plug-ins is still one module
    processes = {}
    for order, name in enumerate(names):
        options = []
        if keys:
            files |= {
                f"keys/{file}": keys / file
                for file in (f"{name}.key_secret", f"{ORCHESTRATOR}.key")
            }
            options += ["--keys", "keys"]
        if file := plan.map_of(name):
            files[f"{name}.ckm"] = file
            options += ["--ckm", f"{name}.ckm"]
        if name == SERVER and plan.world.files:
            files |= {f"deepmimo/{file.name}": file for file in plan.world.files}
            options += ["--deepmimo", "deepmimo"]
        if name == SERVER and (trace := plan.scenario.users.trace):
            files[there := f"trace/{Path(trace).name}"] = Path(trace)
            options += ["--trace", there]
        if host.allow_plugins:
            options += ["--allow-plugins"]
            for plug_in in _run_by(name, plug_ins(plan.scenario)):
                if source := plug_in_file(plug_in):
                    folder = folders.setdefault(source.parent, f"plug-in-{len(folders)}")
                    files[there := f"{folder}/{source.name}"] = source
                    plan.renamed.setdefault(name, {})[plug_in] = (
                        f"{there}:{plug_in.rpartition(':')[2]}"
                    )
        for option, text in (("--bind", host.bind), ("--advertise", host.advertise)):
            if text:  # a host's processes take consecutive ports
                first = Endpoint.parse(text, port_needed=False)
                options += [option, str(Endpoint(first.host, first.port and first.port + order))]
        processes[name] = [*plan.arguments(name), *joining, *options]
    return RemoteHost(
        host, inventory.ssh_options, files, processes, logs, plan.scenario.timing.silence_timeout_s
    )
