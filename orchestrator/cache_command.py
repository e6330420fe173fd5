"""The command `orchestrator cache`, which shows, clears and fills the cache."""

import click


@click.command()
@click.option(
    "--clear",
    is_flag=True,
    help="Delete the maps and the machine code, except what a running launch or study needs. "
    "Other files in the folders stay.",
)
@click.option(
    "--compile",
    "compile_now",
    is_flag=True,
    help="Compile the hot loops for this processor now, so that no run has to wait for that.",
)
def cache(clear: bool, compile_now: bool) -> None:
    """Show the cache of maps and machine code, clear it, or compile into it.

    SDUSCB_CACHE chooses its folder, which is ~/.cache/sduscb by default. SDUSCB_CACHE_MB sets its
    limit, which is 2000 MB by default. Beyond that, what was used least recently is deleted.
    """
    from orchestrator.planning.cache import CODE, MAPS, entries, limit_bytes, trim
    from orchestrator.terminal import print_table
    from sduscb.files.cache import cache_folder

    limit = limit_bytes()
    if clear:
        freed = sum(entry.size_bytes for entry in trim(most_bytes=-1))
        click.echo(f"Deleted {freed / 1e6:.1f} MB.")
    if compile_now:
        _compile()
    found, rows = entries(), []
    for kind in (MAPS, CODE):
        for folder in sorted({entry.path.parent for entry in found if entry.kind == kind}):
            here = [entry for entry in found if (entry.kind, entry.path.parent) == (kind, folder)]
            size = sum(entry.size_bytes for entry in here)
            claimed = sum(entry.claimed for entry in here)
            rows.append((kind, str(folder), str(len(here)), f"{size / 1e6:.1f}", str(claimed)))
    if rows:
        print_table(rows, ("Kind", "Folder", "Entries", "Size [MB]", "Entries in use"))
    total = sum(entry.size_bytes for entry in found)
    click.echo(f"The cache holds {total / 1e6:.1f} MB. Its limit is {limit / 1e6:g} MB.")
    click.echo(f"Its folder is {cache_folder() or 'a temporary one, as this user has no home'}.")
    click.echo("SDUSCB_CACHE chooses the folder, and SDUSCB_CACHE_MB the limit.")


def _compile() -> None:
    """Compile the hot loops, and show the progress."""
    from orchestrator.hosts.machine_code import compile_all
    from orchestrator.terminal import watching

    with watching() as watcher:
        compile_all(watcher)
