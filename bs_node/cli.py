"""The `bs-node` command."""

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
@click.option("--ckm", type=click.Path(exists=True, dir_okay=False, path_type=Path), help="This cell's map.")
@click.option("--allow-plugins", is_flag=True, help="Run the plug-in code that the orchestrator's scenario names.")
@click.option("--central", is_flag=True, help="Be the central unit of cwmmse instead of a cell.")
@joining_options
def main(joining: JoinOptions, cell: int | None, ckm: Path | None, allow_plugins: bool, central: bool) -> None:
    """Run one base station. It gets its settings and peers from the orchestrator."""
    if central == (cell is not None):
        raise click.UsageError("Give either --cell N or --central.")
    if cell is None:
        from bs_node.central_unit import run_central_unit

        join_run(CENTRAL, joining, CentralWelcome, run_central_unit)
    else:
        from bs_node.node import Node

        join_run(
            process_name(cell),
            joining,
            NodeWelcome,
            lambda client: Node(client, cell, ckm, allow_plugins).run(),
        )
