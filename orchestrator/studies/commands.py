"""The commands `compare`, `reproduce` and `bench`. Each loads its study only when it runs."""

import re
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from orchestrator.planning.plug_ins import plug_ins
from orchestrator.planning.settings import resolve
from orchestrator.studies.batch import Workers, open_study
from orchestrator.terminal import print_table, watching
from sduscb.command import together
from sduscb.errors import InputError
from sduscb.scenario.file import parse_value
from sduscb.scenario.names import suggest
from sduscb.scenario.options import overrides_from_options, world_options

if TYPE_CHECKING:
    from collections.abc import Collection

_MAX_SEEDS = 10_000
_FOLDER = click.Path(file_okay=False, path_type=Path)
_worker_options = together(
    click.option(
        "--jobs",
        type=click.IntRange(1, 256),
        help="Runs at a time here.  [default: by the cores and memory]",
    ),
    click.option(
        "--dask", metavar="ADDRESS", help="Run on the Dask cluster whose scheduler is here."
    ),
    click.option(
        "--in-process",
        is_flag=True,
        help="Make each run in this process: faster, but with no latencies.",
    ),
)


def _seeds(_: click.Context, __: click.Parameter, text: str | None) -> list[int] | None:
    seeds: list[int] = []
    for part in [] if text is None else text.split(","):
        span = re.fullmatch(r"\s*(\d{1,18})\s*(?:[-–]\s*(\d{1,18})\s*)?", part)
        if not span or not 0 <= int(span[2] or span[1]) - int(span[1]) < _MAX_SEEDS - len(seeds):
            raise click.BadParameter(f"write seeds as 0-4 or 0,3,7, and at most {_MAX_SEEDS:,}")
        seeds += range(int(span[1]), int(span[2] or span[1]) + 1)
    return list(dict.fromkeys(seeds)) or None


def _sweeps(_: click.Context, __: click.Parameter, given: tuple[str, ...]) -> dict[str, list[Any]]:
    sweeps: dict[str, list[Any]] = {}
    for text in given:
        key, _equals, listed = (part.strip() for part in text.partition("="))
        values = parse_value(f"[{listed}]")
        if not listed or not values or key in ("seed", "scheme", *sweeps):
            raise click.BadParameter(
                "write KEY=V1,V2,… once for each key; seeds and schemes have their own options"
            )
        sweeps[key] = (
            values
            if isinstance(values, list)
            else [parse_value(value) for value in listed.split(",")]
        )
    return sweeps


def _check_names(kind: str, names: tuple[str, ...], known: "Collection[str]") -> None:
    for name in names:
        if name not in known:
            raise InputError(f"there is no {kind} {name!r}. {suggest(name, known)}")


@click.command()
@world_options
@click.option(
    "--schemes",
    default="pwmmse,sd-uscb",
    show_default=True,
    help="Names or plug-ins, with commas. The first is the baseline.",
)
@click.option("--seeds", default="0-2", show_default=True, callback=_seeds, help="As 0-4 or 0,3,7.")
@click.option(
    "--sweep",
    "sweeps",
    multiple=True,
    callback=_sweeps,
    metavar="KEY=V1,V2,…",
    help="Try each value. Several sweeps multiply.",
)
@click.option("--epochs", type=int, help="Epochs in each run.  [default: 50]")
@click.option(
    "--out",
    type=_FOLDER,
    help="The study's folder.  [default: one under studies, named for the runs]",
)
@click.option(
    "--resume",
    is_flag=True,
    help="Also keep finished runs that use plug-ins, if nothing that they read has changed.",
)
@_worker_options
def compare(
    schemes: str, seeds: list[int], sweeps: dict[str, list[Any]], out: Path | None, **options: Any
) -> None:
    """Compare schemes and settings on common random numbers. Repeating the command keeps the finished runs."""
    from orchestrator.studies.compare.comparison import Comparison
    from orchestrator.studies.compare.study import run_comparison

    comparison, overrides = (
        Comparison.of(schemes.split(","), seeds, sweeps),
        overrides_from_options(options),
    )
    scenarios = [resolve(options["scenario"], overrides | each) for each in comparison.settings()]
    workers = Workers(options["jobs"], options["dask"], options["in_process"], options["resume"])
    with watching(still=workers.in_process and any(map(plug_ins, scenarios))) as watcher:
        table = run_comparison(comparison, scenarios, out, workers, watcher)
    header, *rows = comparison.in_words(table)
    print_table(rows, header)
    same_point = " at the same swept values" if sweeps and len(comparison.schemes) > 1 else ""
    click.echo(
        f"Rate is the geometric mean over users. Ratio and difference are against {comparison.baseline}{same_point}."
    )
    click.echo(" ".join(table.attrs["remarks"]))
    for row in table[table["warnings"] != ""].head(10).to_dict("records"):
        click.echo(f"{row['algorithms']}: {row['warnings']}", err=True)
    folder = Path(table.attrs["folder"])
    click.echo(f"Table: {folder / 'compare.csv'}  Plot: {folder / 'compare.png'}")


@click.command()
@click.argument("names", metavar="[EXPERIMENT]...", nargs=-1)
@click.option(
    "--quick", is_flag=True, help="Fewer seeds, epochs and points, and SDR on small problems only."
)
@click.option(
    "--seeds", callback=_seeds, help="As 0-4 or 0,3,7.  [default: 0-4; with --quick, 0-1]"
)
@click.option(
    "--deepmimo", metavar="FOLDER", help="Also compare the schemes on this DeepMIMO v4 scenario."
)
@click.option(
    "--out",
    type=_FOLDER,
    help="The study's folder.  [default: studies/reproduce, or studies/reproduce-quick]",
)
@_worker_options
def reproduce(
    names: tuple[str, ...],
    quick: bool,
    seeds: list[int] | None,
    deepmimo: str | None,
    out: Path | None,
    **options: Any,
) -> None:
    """Draw the paper's experiments and ours, and judge the paper's claims. Repeat the command to resume it.

    \b
    The paper's: convergence runtime schemes threshold schedulers salinr theorem
    Ours:        bytes location-error phases backhaul interference deepmimo
    """
    from orchestrator.studies.reproduce.experiments import EXPERIMENTS, conduct
    from orchestrator.studies.reproduce.lab import Lab

    _check_names("experiment", names, EXPERIMENTS)
    if "deepmimo" in names and deepmimo is None:
        raise InputError("the experiment deepmimo needs --deepmimo FOLDER")
    chosen = list(names) or [name for name in EXPERIMENTS if name != "deepmimo" or deepmimo]
    out = out or Path("studies") / ("reproduce-quick" if quick else "reproduce")
    with watching() as watcher:
        lab = Lab(
            out,
            quick,
            seeds or list(range(2 if quick else 5)),
            deepmimo,
            Workers(options["jobs"], options["dask"], options["in_process"]),
            watcher,
        )
        lab.scenario(
            {"deepmimo.folder": deepmimo}
        )  # a bad folder is refused now, not after the other experiments
        with open_study(out):
            claims = [claim for name in chosen for claim in conduct(name, lab)]
    if claims:
        print_table(
            [(claim.text, claim.figure, claim.verdict) for claim in claims],
            ("Claim", "Measured [95 %]", "Verdict"),
        )
    click.echo(f"Reused {len(lab.reused)} of {len(lab.used)} runs.")
    for warning in list(lab.warnings)[:10]:
        click.echo(warning, err=True)
    click.echo(f"Each experiment's PNG, PDF and CSV are in {out}")


@click.command()
@click.argument("parts", metavar="[PART]...", nargs=-1)
@click.option("--quick", is_flag=True, help="Small sizes, to check that it works.")
@click.option("--out", type=_FOLDER, help="Also write each part's table there, as CSV.")
@click.option(
    "--against",
    type=click.Path(exists=True, dir_okay=False, path_type=Path),
    help="Another release's `orchestrator` command, to set beside this one in `processes`.",
)
def bench(parts: tuple[str, ...], quick: bool, out: Path | None, against: Path | None) -> None:
    """Measure speed and memory on this machine.

    \b
    By default: solvers stages processes
    On request: pace deadlines scale memory survey
    """
    from orchestrator.results.headline import show
    from orchestrator.studies.bench import BENCHMARKS
    from orchestrator.studies.bench.processor_time import processes
    from orchestrator.studies.output import save_table

    _check_names("benchmark", parts, BENCHMARKS)
    if against is not None and parts and "processes" not in parts:
        raise InputError("--against compares only the benchmark `processes`")
    benchmarks = BENCHMARKS | {
        "processes": partial(processes, against=against and against.absolute())
    }
    for part in parts or ("solvers", "stages", "processes"):
        with watching() as watcher:
            table = benchmarks[part](quick, watcher)
        click.echo(part)
        rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
        print_table(
            [
                [
                    str(value) if isinstance(value, str | int) else show(value, ".4g")
                    for value in row
                ]
                for row in rows
            ],
            list(table.columns),
        )
        if out is not None:
            save_table(table, out / f"{part}.csv")
