"""The `bs-node` command."""

import logging
from pathlib import Path

import click

from sduscb import __version__
from sduscb.command import Command
from sduscb.process.client import JoinOptions, join_run
from sduscb.process.options import joining_options
from sduscb.protocol.messages import CENTRAL, CentralWelcome, NodeWelcome, process_name


@click.command(cls=Command)
@click.version_option(__version__)
@click.option("--cell", type=click.IntRange(0), help="Which cell to serve, counted from 0.")
@click.option(
    "--ckm", type=click.Path(exists=True, dir_okay=False, path_type=Path), help="This cell's map."
)
@click.option(
    "--allow-plugins",
    is_flag=True,
    help="Run the plug-in code that the orchestrator's scenario names.",
)
@click.option(
    "--central",
    is_flag=True,
    help="Be the central unit of a scheme such as cwmmse, and not a cell.",
)
@joining_options
def main(
    joining: JoinOptions, cell: int | None, ckm: Path | None, allow_plugins: bool, central: bool
) -> None:
    """Run one base station. It gets its settings and peers from the orchestrator."""
    if central == (cell is not None):
        raise click.UsageError("Give either --cell N or --central.")
    # Numba is slow to import. Do it before joining, after which the others wait for this node.
    import sduscb.compiled.loading  # noqa: F401
    from bs_node.process.central_unit import run_central_unit
    from bs_node.process.node import Node
    from sduscb.plug_ins.blame import PlugInError

    try:
        if cell is None:
            join_run(
                CENTRAL,
                joining,
                CentralWelcome,
                lambda client: run_central_unit(client, allow_plugins),
            )
        else:
            name = process_name(cell)
            join_run(
                name,
                joining,
                NodeWelcome,
                lambda client: Node(client, cell, ckm, allow_plugins).run(),
            )
    except PlugInError as error:
        if error.__cause__:
            logging.error("The plug-in's traceback:", exc_info=error.__cause__)
        raise
