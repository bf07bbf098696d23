"""The JSON of the CMU Panoptic Studio and of VoxelPose's Shelf and Campus, and other lists of cameras."""

from pathlib import Path
from typing import Any

import numpy as np

from mocap_ros.formats.calibration import content
from mocap_ros.formats.calibration.content import Calibration, Entry, plain_keys
from mocap_ros.formats.calibration.opencv import read_entry


def read_list(cameras: list[Any], path: Path) -> Calibration:
    """Cameras with a `name`, `K`, `distCoef`, `R` and `t`: x = K (R X + t). Panoptic's lengths are centimetres."""
    tables = [plain_keys(camera) for camera in cameras]
    entries = []
    for index, table in enumerate(tables, 1):
        name = str(table.get("name", f"cam{index:02d}")).strip()
        entries.append(_entry(name, table, (f"{table['type']}_{name}",) if "type" in table else ()))
    panoptic = all("panel" in table for table in tables)
    return Calibration(
        path, "Panoptic JSON" if panoptic else "a list of cameras", tuple(entries), "cm" if panoptic else None
    )


def read_named(cameras: dict[Any, Any], path: Path) -> Calibration:
    """Cameras under their names."""
    tables = {str(name).strip(): plain_keys(camera) for name, camera in cameras.items() if isinstance(camera, dict)}
    entries = tuple(_entry(name, table) for name, table in tables.items() if name.lower() != "metadata")
    shelf = all("fx" in table for table in tables.values())
    return Calibration(path, "Shelf JSON" if shelf else "a list of cameras", entries, "mm" if shelf else None)


def _entry(name: str, table: dict[str, Any], aliases: tuple[str, ...] = ()) -> Entry:
    if "fx" not in table:
        return read_entry(name, table, aliases)
    # VoxelPose: x = K R (X - T), so T is the camera's position.
    lens = content.numbers([table.get(key) for key in ("fx", "fy", "cx", "cy")], f"fx, fy, cx and cy of '{name}'", 4)
    k = content.numbers(table.get("k"), f"k of '{name}'", 3)
    p = content.numbers(table.get("p"), f"p of '{name}'", 2)
    rotation = content.rotation_matrix(table.get("r"), name)
    translation = -rotation @ content.translation_vector(table.get("t"), name)
    return Entry(name, content.pinhole_matrix(*lens), np.array([*k[:2], *p, k[2]]), None, rotation, translation)
