"""A small DeepMIMO v4 folder: two masts over a flat square, each with a direct path and one reflection."""

import json

import numpy as np
from scipy.io import savemat

MASTS = np.array([[-50.0, 0, 10], [50, 5, 10]])


def write_folder(folder, suffix="npz", pathless=False):
    """With `pathless`, a third mast reaches nothing. The first 5 points have no path from any."""
    folder.mkdir()
    points = np.array([[x, y, 1.5] for x in np.arange(-30, 31, 2.0) for y in np.arange(-20, 21, 2.0)])
    sets = {f"txrx_set_{id_}": {"id": id_, "num_points": count} for id_, count in ((2, 2), (4, len(points)))}
    (folder / "params.json").write_text(
        json.dumps({"version": "4.0.5", "rt_params": {"frequency": 28e9}, "txrx_sets": sets})
    )
    for index, mast in enumerate([*MASTS, np.array([0.0, 90, 10])][: 2 + pathless]):
        rays = np.stack([points, points * [1, -1, 1] + [0, 80, 0]], axis=1) - mast  # the wall is at y = 40
        lengths = np.linalg.norm(rays, axis=2)
        arrays = {
            "power": -61 - 20 * np.log10(lengths) - [0, 6],
            "aod_az": np.degrees(np.arctan2(rays[..., 1], rays[..., 0])),
            "aod_el": np.degrees(np.arccos(rays[..., 2] / lengths)),
            "inter": np.zeros_like(lengths) + np.arange(2),
        }
        for key in arrays:
            arrays[key][:5] = np.nan
            arrays[key] = arrays[key][:, : 0 if index == 2 else 2]
        for key, array in {**arrays, "rx_pos": points, "tx_pos": mast[None] if index else mast}.items():
            path = folder / f"{key}_t002_tx{index:03d}_r004.{suffix}"
            savemat(path, {key: array}) if suffix == "mat" else np.savez(path, **{key: array})
    return folder
