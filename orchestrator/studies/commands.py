"""The commands `compare`, `reproduce` and `bench`.

Each imports its study only when it runs, so that the other commands start quickly.
"""

import re
from collections.abc import Collection
from pathlib import Path
from typing import Any

import click

from orchestrator.planning.settings import resolve
from orchestrator.studies.batch import Workers, open_study
from orchestrator.studies.printing import print_fitted, print_notes
from orchestrator.studies.run_notes import run_notes
from orchestrator.terminal import watching
from sduscb.command import combine_options
from sduscb.errors import InputError
from sduscb.scenario.file import parse_value
from sduscb.scenario.keys import plug_ins
from sduscb.scenario.names import SCHEMES, suggest
from sduscb.scenario.options import overrides_from_options, world_options

_MAX_SEEDS = 10_000
_WARNINGS_PRINTED = 10
_FOLDER = click.Path(file_okay=False, path_type=Path)
_worker_options = combine_options(
    click.option(
        "--jobs",
        type=click.IntRange(1, 256),
        help="How many runs go at a time on this machine.  [default: as its cores and memory "
        "allow; 1 in real time]",
    ),
    click.option(
        "--dask",
        metavar="ADDRESS",
        help="Send the runs to the Dask cluster whose scheduler has this address, such as "
        "tcp://HOST:8786. It needs the dask extra, and the same release on every worker.",
    ),
    click.option(
        "--in-process",
        is_flag=True,
        help="Make the runs one by one in this process, with no sockets. This is faster and gives "
        "the same rates and bytes, but measures no latency.",
    ),
)


def _parse_seeds(_: click.Context, __: click.Parameter, text: str | None) -> list[int] | None:
    """Turn the text of `--seeds`, such as `0-4,7`, into distinct seeds, or None if it is absent."""
    seeds: list[int] = []
    for part in [] if text is None else text.split(","):
        span = re.fullmatch(r"\s*(\d{1,18})\s*(?:[-–]\s*(\d{1,18})\s*)?", part)
        if not span or not 0 <= int(span[2] or span[1]) - int(span[1]) < _MAX_SEEDS - len(seeds):
            raise click.BadParameter(f"write seeds as 0-4 or 0,3,7, and at most {_MAX_SEEDS:,}")
        seeds += range(int(span[1]), int(span[2] or span[1]) + 1)
    return list(dict.fromkeys(seeds)) or None


def _parse_sweeps(
    _: click.Context, __: click.Parameter, given: tuple[str, ...]
) -> dict[str, list[Any]]:
    """Turn each `--sweep KEY=V1,V2,…` into a list of values under its key."""
    sweeps: dict[str, list[Any]] = {}
    for text in given:
        key, _equals, listed = (part.strip() for part in text.partition("="))
        values = parse_value(f"[{listed}]")
        if not listed or not values or key in ("seed", "scheme", *sweeps):
            raise click.BadParameter(
                "write KEY=V1,V2,… once for each key; seeds and schemes have their own options"
            )
        if not isinstance(values, list):  # bare words, which make no TOML list
            values = [parse_value(value) for value in listed.split(",")]
        sweeps[key] = values
    return sweeps


def _check_names(kind: str, names: tuple[str, ...], known: Collection[str]) -> None:
    """Raise `InputError`, with a suggestion, for the first of `names` that is not `known`."""
    for name in names:
        if name not in known:
            raise InputError(f"there is no {kind} {name!r}. {suggest(name, known)}")


def _warn(warnings: list[str], where: str) -> None:
    """Print the first few `warnings`, and say `where` any others are."""
    for warning in warnings[:_WARNINGS_PRINTED]:
        click.echo(warning, err=True)
    if (more := len(warnings) - _WARNINGS_PRINTED) > 0:
        click.echo(f"There are {more:,} more warnings in {where}.", err=True)


@click.command()
@world_options
@click.option(
    "--schemes",
    default="pwmmse,sd-uscb",
    show_default=True,
    metavar="NAME,…",
    help="The schemes to compare, separated by commas. The first is the baseline. Each is a "
    f"plug-in, written as file.py:name or module:name, or one of {', '.join(SCHEMES)}.",
)
@click.option(
    "--seeds",
    default="0-2",
    show_default=True,
    callback=_parse_seeds,
    metavar="SEEDS",
    help="The seeds to run, written as 0-4 or 0,3,7. Intervals need at least two.",
)
@click.option(
    "--sweep",
    "sweeps",
    multiple=True,
    callback=_parse_sweeps,
    metavar="KEY=V1,V2,…",
    help="Try each of these values of a scenario key, as in users.speed_mps=3,20. With several "
    "sweeps, every combination is run.",
)
@click.option("--epochs", type=int, help="The number of epochs in each run.  [default: 50]")
@click.option(
    "--out",
    type=_FOLDER,
    help="The folder for the tables, the picture and the runs. It must be new, empty or an earlier "
    "study's.  [default: one under studies, named after the runs]",
)
@click.option(
    "--resume",
    is_flag=True,
    help="Also reuse finished runs that use plug-ins, which are otherwise made again. Give this "
    "only if nothing that the plug-ins read has changed.",
)
@_worker_options
def compare(
    schemes: str, seeds: list[int], sweeps: dict[str, list[Any]], out: Path | None, **options: Any
) -> None:
    """Compare schemes and settings over several seeds.

    Every scheme runs at every swept value and seed. Runs with the same seed meet the same users,
    channels and noise, so the 95 % intervals of the differences are paired by seed. With several
    schemes the baseline is the first scheme, and with one it is the first swept value. Full
    buffers are judged by their rate, and finite data by its throughput and latency.

    The command prints a table, and writes report.html, compare.csv, runs.csv, compare.png and
    compare.pdf. Repeating it reuses the runs that are finished.
    """
    from orchestrator.studies.compare.comparison import Comparison
    from orchestrator.studies.compare.study import run_comparison
    from orchestrator.studies.compare.words import in_words, notes, variant_name

    comparison = Comparison.of(schemes.split(","), seeds, sweeps)
    overrides = overrides_from_options(options)
    scenarios = [resolve(options["scenario"], overrides | each) for each in comparison.settings()]
    workers = Workers(options["jobs"], options["dask"], options["in_process"], options["resume"])
    with watching(still=workers.in_process and any(map(plug_ins, scenarios))) as watcher:
        table = run_comparison(comparison, scenarios, out, workers, watcher)
    for number, (header, *rows) in enumerate(in_words(comparison, table)):
        if number:
            click.echo()
        print_fitted(rows, header, naming=len(sweeps) + 1)
    print_notes(notes(comparison, table))
    print_notes(table.attrs["remarks"])
    for warning in comparison.overridden(overrides):
        click.echo(warning, err=True)
    warned = table[table["warnings"] != ""].to_dict("records")
    _warn([f"{variant_name(comparison, row)}: {row['warnings']}" for row in warned], "compare.csv")
    folder = Path(table.attrs["folder"])
    click.echo(f"Table: {folder / 'compare.csv'}\nPlot: {folder / 'compare.png'}")
    click.echo(f"Report: {folder / 'report.html'}")


@click.command()
@click.argument("names", metavar="[EXPERIMENT]...", nargs=-1)
@click.option(
    "--quick",
    is_flag=True,
    help="Use 20 epochs instead of 50, fewer seeds and points, and the slow SDR solver on small "
    "problems only. Many verdicts are then inconclusive.",
)
@click.option(
    "--seeds",
    callback=_parse_seeds,
    metavar="SEEDS",
    help="The seeds to run, written as 0-4 or 0,3,7.  [default: 0-4; with --quick, 0-1]",
)
@click.option(
    "--deepmimo",
    metavar="FOLDER",
    help="A ray-traced scenario in DeepMIMO v4 format. The experiment deepmimo needs it. The "
    "experiments bytes and interference, and those with a real radio, run on it as well as on "
    "their own channel.",
)
@click.option(
    "--reference",
    type=_FOLDER,
    help="A folder with 3GPP's calibration curves as CSV files. The experiment calibration then "
    "draws them too, and judges ours by them.",
)
@click.option(
    "--out",
    type=_FOLDER,
    help="The folder for the tables, the pictures and the runs. It must be new, empty or an "
    "earlier study's.  [default: studies/reproduce; with --quick, studies/reproduce-quick]",
)
@_worker_options
def reproduce(
    names: tuple[str, ...],
    quick: bool,
    seeds: list[int] | None,
    deepmimo: str | None,
    reference: Path | None,
    out: Path | None,
    **options: Any,
) -> None:
    """Run the paper's experiments and ours, and judge its claims.

    Name the experiments to run, or none for all but the last four, which takes over half an hour on
    two cores. Each leaves a PNG, a PDF and a CSV, and each claim gets a verdict. Repeating the
    command reuses the runs that are finished, except those in real time.

    \b
    The paper's experiments:
      convergence     Fig. 5: the solvers' objective, step by step
      runtime         Table I: the solvers' run times
      schemes         Fig. 6: SD-USCB against the baselines
      threshold       Fig. 7: the sensing error threshold
      schedulers      Fig. 8: the paper's scheduler against two others
      salinr          Fig. 9: average leakage against each beam's own
      theorem         Theorem 1, by Monte Carlo

    \b
    Ours:
      bytes           Rate against measured backhaul bytes
      location-error  Rate against the error of users' locations
      phases          Rate with the paper's path phases and with uniform ones
      backhaul        Rate under backhaul delay, loss and a limited bit rate
      interference    Scheduling with measured interference as noise
      deepmimo        The schemes on ray-traced channels; needs --deepmimo
      calibration     The channels of 3GPP TR 38.901 over its calibration set-ups

    \b
    Ours with a real radio, which run only if they are named:
      realism         SD-USCB's gain as each idealisation is taken away
      radio           Rate with a wide band, handsets and hybrid arrays
      load            Throughput of files against their load
      xr              Satisfied XR users against the users in a cell
      epoch           Throughput against the epoch's length, also in real time
    """
    from orchestrator.studies.report.command import command_text, spans
    from orchestrator.studies.report.page import write_study_report
    from orchestrator.studies.reproduce.calibration.reference import read_reference
    from orchestrator.studies.reproduce.experiments import (
        EXPERIMENTS,
        ON_REQUEST,
        print_figures,
        print_verdicts,
        run_experiment,
    )
    from orchestrator.studies.reproduce.lab import Lab

    _check_names("experiment", names, EXPERIMENTS | ON_REQUEST)
    if "deepmimo" in names and deepmimo is None:
        raise InputError("the experiment deepmimo needs --deepmimo FOLDER")
    chosen = list(names) or [name for name in EXPERIMENTS if name != "deepmimo" or deepmimo]
    out = out or Path("studies") / ("reproduce-quick" if quick else "reproduce")
    seeds = seeds or list(range(2 if quick else 5))
    workers = Workers(options["jobs"], options["dask"], options["in_process"])
    with watching() as watcher:
        lab = Lab(out, quick, seeds, deepmimo, workers, watcher)
        lab.reference = None if reference is None else read_reference(reference)
        # Refuse a bad DeepMIMO folder at once, and not after the other experiments.
        lab.scenario({"deepmimo.folder": deepmimo})
        given = {
            "--seeds": spans(seeds),
            "--deepmimo": deepmimo and Path(deepmimo).absolute(),
            "--reference": reference and reference.absolute(),
            "--out": out.absolute(),
        }
        words = [["--quick"]] * quick + [["--in-process"]] * workers.in_process
        words += [[flag, str(value)] for flag, value in given.items() if value]
        with open_study(out, watcher):
            findings = {
                name: run_experiment(name, lab, command_text(f"reproduce {name}", words))
                for name in chosen
            }
    write_study_report(out)
    print_verdicts(findings)
    print_figures(findings)
    if unjudged := [name for name, each in findings.items() if not (each.claims or each.printed)]:
        print_notes([f"The paper makes no claim on {', '.join(unjudged)}, so see the pictures."])
    if notes := run_notes(lab.labelled):
        print_notes(notes)
    if lab.used:
        click.echo(f"Reused {len(lab.reused)} of {len(lab.used)} runs.")
    _warn(list(lab.warnings), "the runs' summaries")
    click.echo(f"Each experiment's PNG, PDF and CSV are in {out}")
    click.echo(f"Report: {out / 'report.html'}")


@click.command()
@click.argument("parts", metavar="[PART]...", nargs=-1)
@click.option(
    "--quick",
    is_flag=True,
    help="Use small networks and few epochs. This checks that the benchmarks work, and its figures "
    "say little about the full size.",
)
@click.option("--out", type=_FOLDER, help="Also write each part's table there, as PART.csv.")
@click.option(
    "--against",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="The path of another release's `orchestrator` command. The parts `processes`, `speed` and "
    "`maps` then run both releases in turn, and give their ratios.",
)
def bench(parts: tuple[str, ...], quick: bool, out: Path | None, against: Path | None) -> None:
    """Measure speed and memory on this machine.

    Name the parts to run, or none for the first three. Each prints a table.

    \b
      solvers    Time and objective of the three beamforming solvers
      stages     Time of each stage of an epoch
      processes  Processor time of the nodes, the server and the orchestrator
      speed      Processor time of a run, a study, a large epoch and a step
      growth     Time and memory with ten times the users, epochs or files
      radio      Processor time of a wide band, hybrid arrays, NR and files
      pace       Speed and latency in lockstep and in real time
      deadlines  Deadlines that real time misses under load
      scale      Time, memory and bytes with more cells, users and antennas
      server     The server's time and memory for a cell, at 57 and 300 cells
      memory     Each process's memory over a long run
      maps       Processor time of the first maps of 19 and 57 cells
      survey     Time and memory to build maps from large surveys
    """
    from orchestrator.studies.bench import BENCHMARKS
    from orchestrator.studies.output import save_table

    _check_names("benchmark", parts, BENCHMARKS)
    comparing = [name for name, each in BENCHMARKS.items() if each.compares]
    if against is not None and parts and set(parts).isdisjoint(comparing):
        raise InputError(f"--against compares only the benchmarks {', '.join(comparing)}")
    for number, part in enumerate(parts or ("solvers", "stages", "processes")):
        benchmark = BENCHMARKS[part]
        other = [against and against.absolute()] * benchmark.compares
        with watching() as watcher:
            table = benchmark.measure(quick, watcher, *other)
        if number:
            click.echo()
        click.echo(f"{part}: {benchmark.title}{' (at the small sizes of --quick)' * quick}\n")
        benchmark.print(table)
        if out is not None:
            save_table(table, out / f"{part}.csv")
