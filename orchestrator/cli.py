"""The `orchestrator` command. Studies and reports load only when they are asked for."""

import os
import signal
import time
from pathlib import Path
from typing import Any

import click
import psutil

from channel_server.models import count_transmitters, open_world
from orchestrator.control.launch import Deployment, launch
from orchestrator.hosts.inventory import load_inventory
from orchestrator.planning.capacity import check_capacity
from orchestrator.planning.maps import provide_maps
from orchestrator.planning.plan import Plan
from orchestrator.planning.plug_ins import declared_scheme, plug_ins
from orchestrator.results.folder import IncompleteRunError, check_complete, open_run
from orchestrator.results.headline import cautions, headline, title
from orchestrator.studies.commands import bench, compare, reproduce
from orchestrator.terminal import print_table, watching
from sduscb import __version__
from sduscb.command import Group, together
from sduscb.errors import InputError, RunError
from sduscb.files.atomic import replacing
from sduscb.network.endpoints import Endpoint
from sduscb.network.keys import generate_keys
from sduscb.process.cores import use_one_thread
from sduscb.protocol.messages import CENTRAL, ORCHESTRATOR, SERVER, process_name
from sduscb.scenario import MAX_CELLS, Scenario
from sduscb.scenario.file import dump_scenario
from sduscb.scenario.names import SCHEMES
from sduscb.scenario.options import scenario_from_options, world_options

_NO_SUSPENDING = b"\nOnly a lockstep run on this machine can be suspended. Ctrl-C ends this one.\n"
_FOLDER = click.Path(file_okay=False, path_type=Path)
_scenario_options = together(
    world_options,
    click.option("--epochs", type=int, help="Epochs to run.  [default: 50]"),
    click.option("--seed", type=int, help="Seed of the users and channels.  [default: 0]"),
    click.option(
        "--scheme",
        metavar="NAME",
        help=f"One of {', '.join(SCHEMES)}; or file.py:name or package.module:name.  [default: sd-uscb]",
    ),
    click.option(
        "--clock",
        metavar="lockstep|realtime",
        help="Wait for everyone, or for no one.  [default: lockstep]",
    ),
)
_run_options = together(
    _scenario_options,
    click.option(
        "--out",
        type=_FOLDER,
        help="A new or empty folder for the results.  [default: a new one under runs]",
    ),
    click.option("--keys", type=_FOLDER, help="Use CURVE, with this folder from `keygen`."),
    click.option("--insecure", is_flag=True, help="Allow connections off loopback without keys."),
    click.option("--no-report", is_flag=True, help="Do not draw report.html."),
)
_launch_options = together(
    _run_options,
    click.option(
        "--hosts",
        type=click.Path(dir_okay=False, path_type=Path),
        help="Start the processes on these hosts, through ssh.",
    ),
    click.option(
        "--in-process",
        is_flag=True,
        help="Run lockstep in this process, where print and breakpoint work. No latencies.",
    ),
)


@click.group(cls=Group, commands=[compare, reproduce, bench])
@click.version_option(__version__)
def main() -> None:
    """Run SD-USCB as real processes, compare schemes, and report on runs."""
    use_one_thread()
    for number in (signal.SIGTERM, signal.SIGHUP):  # these end a run as cleanly as Ctrl-C
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)


@main.command("launch")
@_launch_options
def launch_command(**options: Any) -> None:
    """Build any missing maps, start the server and a process a cell, and run the epochs."""
    _run(*_launched(options), options)


@main.command()
@_launch_options
def check(**options: Any) -> None:
    """Try what `launch` would do with these options for a few epochs, and say whether and how fast it can work."""
    from orchestrator import preflight

    scenario, deployment = _launched(options)
    with watching(still=True) as watcher:
        findings = preflight.check(scenario, deployment, options["out"], watcher)
    for header, rows in findings.tables:
        print_table(rows, header)
        click.echo()
    for remark in findings.remarks:
        click.echo(remark)
    if findings.problems:
        raise RunError(
            f"The run cannot work: {'; and '.join(each.rstrip('.') for each in findings.problems)}."
        )
    click.echo("The run can work.")


@main.command()
@click.argument("endpoint")
@_run_options
def listen(endpoint: str, **options: Any) -> None:
    """Run the epochs with processes that you start, which join at ENDPOINT in any order."""
    address = Endpoint.parse(endpoint, port_needed=False)
    _run(
        scenario_from_options(options, count_transmitters),
        Deployment(None, address, options["keys"], options["insecure"]),
        options,
    )


@main.command("scenario")
@_scenario_options
def scenario_command(**options: Any) -> None:
    """Print the commented scenario: the defaults, under any settings given."""
    click.echo(dump_scenario(scenario_from_options(options, count_transmitters)), nl=False)


@main.command()
@world_options
@click.option(
    "--out", type=_FOLDER, required=True, help="Where to write node-0.ckm, node-1.ckm and so on."
)
@click.option(
    "--scheme",
    metavar="NAME",
    help="The scheme that will use them. The paper's keep 4 paths a place.",
)
def maps(out: Path, **options: Any) -> None:
    """Write the scenario's maps, for nodes that you start yourself."""
    scenario = scenario_from_options(options, count_transmitters)
    scheme = declared_scheme(scenario)
    check_capacity(scenario, scheme, on_this_machine=False)
    with watching() as watcher:
        sources = provide_maps(Plan(open_world(scenario), scheme).mapped_world, watcher)
    targets = {out / f"{process_name(cell)}.ckm": source for cell, source in sources.items()}
    for target, source in targets.items():
        if target.exists() and target.read_bytes() != source.read_bytes():
            raise InputError(f"{target}: another map is there, and nothing is ever overwritten")
    for target, source in targets.items():
        with replacing(target) as file:
            file.write(source.read_bytes())
    click.echo(f"Wrote {len(targets)} maps to {out}")


@main.command()
@click.option(
    "--cells",
    type=click.IntRange(1, MAX_CELLS),
    default=3,
    show_default=True,
    help="How many nodes get a key.",
)
@click.option(
    "--out",
    type=_FOLDER,
    default=Path("keys"),
    show_default=True,
    help="The folder. Keys in it are kept.",
)
def keygen(cells: int, out: Path) -> None:
    """Make a CURVE key pair for each process."""
    made = generate_keys(out, [ORCHESTRATOR, SERVER, CENTRAL, *map(process_name, range(cells))])
    click.echo(
        f"Made {len(made)} key pairs in {out}. Each process needs its own .key_secret and orchestrator.key."
    )


@main.command()
@click.argument("runs", metavar="RUN...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="[default: RUN/report.html; for several, ./comparison.html]",
)
def report(runs: tuple[Path, ...], out: Path | None) -> None:
    """Draw a run's report again, or one that compares several runs."""
    from orchestrator.report.page import write_report

    out = out or (runs[0] / "report.html" if len(runs) == 1 else Path("comparison.html"))
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: the report's name must end in .html")
    write_report([open_run(folder) for folder in runs], out)
    click.echo(f"Report: {out}")


def _launched(options: dict[str, Any]) -> tuple[Scenario, Deployment | None]:
    """What the options of `launch` ask for. An in-process run has no deployment."""
    if options["in_process"] and (options["hosts"] or options["keys"] or options["insecure"]):
        raise InputError(
            "--in-process opens no sockets, so it takes none of --hosts, --keys and --insecure"
        )
    scenario = scenario_from_options(options, count_transmitters)
    inventory = load_inventory(options["hosts"], scenario.cells) if options["hosts"] else None
    return scenario, None if options["in_process"] else Deployment(
        inventory, None, options["keys"], options["insecure"]
    )


def _run(scenario: Scenario, deployment: Deployment | None, options: dict[str, Any]) -> None:
    """Without a `deployment`, the run is in process."""
    began = time.monotonic() - sum(
        psutil.Process().cpu_times()[:2]
    )  # the imports are part of start-up
    with watching(still=deployment is None and bool(plug_ins(scenario))) as watcher:
        if deployment is not None:
            if (
                scenario.clock == "realtime" or deployment.inventory or deployment.by_hand
            ):  # the others would give up on it
                signal.signal(signal.SIGTSTP, lambda *_: os.write(2, _NO_SUSPENDING))
            run = launch(scenario, options["out"], deployment, watcher, began)
        else:
            from orchestrator.in_process.run import run_in_process

            try:
                run = run_in_process(scenario, options["out"], {}, watcher, began)
            except IncompleteRunError as error:
                run = error.run
    if run.summary["epochs"]:
        click.echo(title(run.summary))
        print_table(headline(run.summary))
        for caution in cautions(run.summary):
            click.echo(caution, err=True)
        click.echo(f"Results: {run.folder}")
        if not options["no_report"]:
            from orchestrator.report.page import write_report

            try:
                write_report([run], run.folder / "report.html")
            except OSError:
                check_complete(run)  # the run's own failure matters more
                raise
            click.echo(f"Report: {run.folder / 'report.html'}")
    check_complete(run)
