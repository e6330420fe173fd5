"""A study's tables and pictures on disk."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from orchestrator.results.tables import as_text
from sduscb.files.atomic import replacing, write_text


def save_table(table: pd.DataFrame, path: Path) -> None:
    safe = table.map(lambda value: as_text(value) if isinstance(value, str) else value)
    write_text(path, safe.to_csv(index=False, float_format="%.8g", lineterminator="\n"))


def save_figure(figure: Figure, stem: Path) -> None:
    for kind in ("png", "pdf"):
        with replacing(stem.with_suffix(f".{kind}")) as file:
            figure.savefig(file, format=kind, dpi=130)
