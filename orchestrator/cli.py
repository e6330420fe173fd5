"""The `orchestrator` command. Studies and reports load only when they are asked for."""

import os
import signal
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import psutil

from channel_server.models import count_transmitters, open_world
from orchestrator.cache_command import cache
from orchestrator.control.launch import Deployment, launch
from orchestrator.hosts.inventory import load_inventory
from orchestrator.planning.capacity import check_capacity
from orchestrator.planning.maps import provide_maps
from orchestrator.planning.plan import Plan
from orchestrator.planning.plug_ins import declared_scheme
from orchestrator.results.folder import IncompleteRunError, Run, check_complete, open_run
from orchestrator.results.headline import cautions, headline, title
from orchestrator.studies.batch import STUDY_FILE
from orchestrator.studies.commands import bench, compare, reproduce
from orchestrator.terminal import print_table, watching
from sduscb import __version__
from sduscb.command import Group, combine_options, stoppable
from sduscb.errors import InputError, RunError
from sduscb.files.atomic import replacing
from sduscb.network.endpoints import Endpoint
from sduscb.network.keys import generate_keys
from sduscb.process.cores import use_one_thread
from sduscb.process.epoch_clock import CLOCKS
from sduscb.protocol.messages import CENTRAL, ORCHESTRATOR, SERVER, process_name
from sduscb.scenario import MAX_CELLS, Scenario
from sduscb.scenario.file import dump_scenario
from sduscb.scenario.keys import plug_ins
from sduscb.scenario.names import SCHEMES
from sduscb.scenario.options import scenario_from_options, world_options

OWN_PROCESS = "own process"  # the context's object, unless another program calls the command
_NO_SUSPENDING = b"\nOnly a lockstep run on this machine can be suspended. Ctrl-C ends this one.\n"
_FOLDER = click.Path(file_okay=False, path_type=Path)
_scenario_options = combine_options(
    world_options,
    click.option(
        "--epochs",
        type=int,
        help="How many epochs to run. In each, every cell schedules users and forms their beams "
        "once.  [default: 50]",
    ),
    click.option(
        "--seed",
        type=int,
        help="The seed that draws the users, the channels' phases, the measurement errors and the "
        "backhaul's impairments.  [default: 0]",
    ),
    click.option(
        "--scheme",
        metavar="NAME",
        help=f"How the cells coordinate: one of {', '.join(SCHEMES)}; or your own function, as "
        "file.py:name or package.module:name.  [default: sd-uscb]",
    ),
    click.option(
        "--clock",
        metavar="lockstep|realtime",
        help="With lockstep, each epoch waits for every process, and a seed's rates repeat. With "
        "realtime, an epoch starts every timing.epoch_ms and waits for no one.  "
        "[default: lockstep]",
    ),
)
_run_options = combine_options(
    _scenario_options,
    click.option(
        "--out",
        type=_FOLDER,
        help="A new or empty folder for the results.  [default: a new one under runs]",
    ),
    click.option(
        "--keys",
        type=_FOLDER,
        help="Encrypt and authenticate every connection (ZeroMQ CURVE) with the keys in this "
        "folder, which `orchestrator keygen` makes.",
    ),
    click.option(
        "--insecure",
        is_flag=True,
        help="Allow connections beyond loopback without keys. Anyone who can reach a port can "
        "then act as any process.",
    ),
    click.option(
        "--no-report", is_flag=True, help="Do not draw report.html in the folder of results."
    ),
)
_launch_options = combine_options(
    _run_options,
    click.option(
        "--hosts",
        type=click.Path(dir_okay=False, path_type=Path),
        help="A TOML file that says which host runs which process. They are started there through "
        "ssh, with keys made for the run unless you give --keys or --insecure.",
    ),
    click.option(
        "--in-process",
        is_flag=True,
        help="Run every cell in this process, on the lockstep clock, so that print and breakpoint "
        "work in a plug-in. Rates and bytes are the same, but no latency is measured.",
    ),
)


@click.group(cls=Group, commands=[compare, reproduce, bench, cache])
@click.version_option(__version__)
def main() -> None:
    """Run SD-USCB as real processes, compare schemes, and report on runs.

    SD-USCB is sensing-assisted distributed user scheduling and coordinated beamforming, for
    multi-cell mmWave networks. Begin with `orchestrator launch --cells 3`.
    """
    use_one_thread()
    for number in (signal.SIGTERM, signal.SIGHUP):  # these end a run as cleanly as Ctrl-C
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, signal.default_int_handler)


@main.command("launch")
@_launch_options
def launch_command(**options: Any) -> None:
    """Run a scenario, with a process for each base station.

    It builds any missing channel knowledge maps, starts the channel server and the base stations,
    and runs the epochs. Then it prints the main figures, and names the folder that holds the tables
    and report.html.

    The exit status is 0 for a complete run, 1 for one that broke off, and 2 for bad input.
    """
    scenario, deployment = _parse_launch_options(options)
    if deployment is None or click.get_current_context().obj != OWN_PROCESS:
        _run(scenario, deployment, options)
        return
    from orchestrator.hosts.forking import copy_this_process

    with closing(copy_this_process()) as parent:
        _run(scenario, replace(deployment, parent=parent), options)


@main.command()
@_launch_options
def check(**options: Any) -> None:
    """Test whether a run can work, and how fast, before launching it.

    It takes the options of `orchestrator launch`, starts the same processes on the same hosts, and
    runs a few lockstep epochs into a temporary folder. It prints each process's host and processor
    time, each link's round trip, the maps, the disk space that the results will need, and the
    shortest real-time epoch that the hosts and links can hold. Nothing is written to --out.

    The exit status is not 0 if the trial fails, the results will not fit on the disk, or a
    real-time run could not keep up.
    """
    from orchestrator import preflight

    scenario, deployment = _parse_launch_options(options)
    with watching(still=True) as watcher:
        findings = preflight.check(scenario, deployment, options["out"], watcher)
    for table in findings.tables:
        click.echo(table.title)
        print_table(table.rows, table.header)
        click.echo()
    for remark in findings.remarks:
        click.echo(remark)
    if findings.problems:
        reasons = "; and ".join(each.rstrip(".") for each in findings.problems)
        raise RunError(f"The run cannot work: {reasons}.")
    click.echo("The run can work.")


@main.command()
@click.argument("endpoint")
@_run_options
@stoppable()
def listen(endpoint: str, **options: Any) -> None:
    """Run a scenario with processes that you start yourself.

    It listens at ENDPOINT, such as tcp://0.0.0.0:5555; without a port, it takes a free one and
    prints it. Start `channel-server serve` and a `bs-node` for each cell, in any order, with that
    address as their --join. The epochs begin once all have joined. Beyond loopback, this needs
    --keys or --insecure.

    The exit status is that of `orchestrator launch`, but 143 after SIGTERM.
    """
    address = Endpoint.parse(endpoint, port_needed=False)
    deployment = Deployment(by_hand=address, keys=options["keys"], insecure=options["insecure"])
    _run(scenario_from_options(options, count_transmitters), deployment, options)


@main.command("scenario")
@_scenario_options
def scenario_command(**options: Any) -> None:
    """Print every setting, with its value and meaning.

    The output is a scenario file in TOML, to edit and give to --scenario. Its values are the
    defaults, except for those that the options here set.
    """
    click.echo(dump_scenario(scenario_from_options(options, count_transmitters)), nl=False)


@main.command()
@world_options
@click.option(
    "--out",
    type=_FOLDER,
    required=True,
    help="The folder in which to write node-0.ckm, node-1.ckm and so on.",
)
@click.option(
    "--scheme",
    metavar="NAME",
    help="The scheme that will use the maps. It may set how many paths they keep for each place: "
    "4 for sd-uscb-paper and slinr.  [default: sd-uscb]",
)
def maps(out: Path, **options: Any) -> None:
    """Write the maps for base stations that you start yourself.

    Each cell that has a neighbour gets a channel knowledge map, to give to `bs-node --ckm`. Use the
    same scenario as for the run. The maps are copied from the cache, or built from an emulated
    survey if they are not there. A different file of the same name is never overwritten.
    """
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
    help="How many base stations get a key pair.",
)
@click.option(
    "--out",
    type=_FOLDER,
    default=Path("keys"),
    show_default=True,
    help="The folder for the key files. Keys that are already in it are kept.",
)
def keygen(cells: int, out: Path) -> None:
    """Make the keys that secure a run's connections.

    The orchestrator, the channel server, the central unit and each base station get a ZeroMQ CURVE
    key pair: NAME.key is public, and NAME.key_secret is private. Give each process its own secret
    key and orchestrator.key, in the folder that its --keys names. The orchestrator needs every
    public key.
    """
    names = [ORCHESTRATOR, SERVER, CENTRAL, *map(process_name, range(cells))]
    made = len(generate_keys(out, names))
    kept = f", and kept the {len(names) - made} that were there" if made < len(names) else ""
    click.echo(
        f"Made {made} key pairs in {out}{kept}. "
        "Each process needs its own .key_secret and orchestrator.key."
    )


@main.command()
@click.argument("runs", metavar="RUN...", nargs=-1, required=True, type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The HTML file to write.  [default: RUN/report.html; for several runs, ./comparison.html]",
)
def report(runs: tuple[Path, ...], out: Path | None) -> None:
    """Draw the HTML report of a run, or one that compares several, or that of a study.

    Each RUN is a folder of results from `orchestrator launch` or `orchestrator listen`. Or give one
    folder from `orchestrator compare` or `orchestrator reproduce`. The report is one file, which
    works offline.
    """
    from orchestrator.report.page import write_report

    out = out or (runs[0] / "report.html" if len(runs) == 1 else Path("comparison.html"))
    if out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{out}: the report's name must end in .html")
    if not (studies := [folder for folder in runs if (folder / STUDY_FILE).exists()]):
        write_report([open_run(folder) for folder in runs], out)
    elif len(runs) == 1:
        from orchestrator.studies.report.page import write_study_report

        write_study_report(studies[0], out)
    else:
        raise InputError(
            f"{studies[0]}: this is a study, which has a report of its own. Give it alone."
        )
    click.echo(f"Report: {out}")


def _parse_launch_options(options: dict[str, Any]) -> tuple[Scenario, Deployment | None]:
    """Return the scenario and the deployment that the options ask for; no deployment in process."""
    if options["in_process"] and (options["hosts"] or options["keys"] or options["insecure"]):
        raise InputError(
            "--in-process opens no sockets, so it takes none of --hosts, --keys and --insecure"
        )
    scenario = scenario_from_options(options, count_transmitters)
    if options["in_process"]:
        return scenario, None
    inventory = load_inventory(options["hosts"], scenario.cells) if options["hosts"] else None
    return scenario, Deployment(inventory, keys=options["keys"], insecure=options["insecure"])


def _run(scenario: Scenario, deployment: Deployment | None, options: dict[str, Any]) -> None:
    """Make the run, in process if there is no `deployment`, and present its results."""
    imports_s = sum(psutil.Process().cpu_times()[:2])  # they count as part of start-up
    began = time.monotonic() - imports_s
    with watching(still=deployment is None and bool(plug_ins(scenario))) as watcher:
        if deployment is not None:
            # Were this process suspended, the others would give up on it.
            if CLOCKS[scenario.clock].needs_machine or not deployment.is_local:
                signal.signal(signal.SIGTSTP, lambda *_: os.write(2, _NO_SUSPENDING))
            run = launch(scenario, options["out"], deployment, watcher, began)
        else:
            from orchestrator.in_process.run import run_in_process

            try:
                run = run_in_process(scenario, options["out"], {}, watcher, began)
            except IncompleteRunError as error:
                run = error.run
    if run.summary["epochs"]:
        _present(run, with_report=not options["no_report"])
    check_complete(run)


def _present(run: Run, with_report: bool) -> None:
    """Print a run's headline figures and warnings, and draw its report if asked to."""
    click.echo(title(run.summary))
    print_table(headline(run.summary))
    for caution in cautions(run.summary):
        click.echo(caution, err=True)
    click.echo(f"Results: {run.folder}")
    if with_report:
        from orchestrator.report.page import write_report

        try:
            write_report([run], run.folder / "report.html")
        except OSError:
            check_complete(run)  # the run's own failure matters more
            raise
        click.echo(f"Report: {run.folder / 'report.html'}")
