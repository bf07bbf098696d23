"""Kalibr's camchain."""

from pathlib import Path
from typing import Any

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import content
from mocap_ros.formats.calibration.content import Calibration, Entry, plain_keys
from mocap_ros.rig.names import name_key


def read_chain(document: dict[str, Any], path: Path) -> Calibration:
    """`T_cn_cnm1` takes the previous camera's frame to this one's, and `T_cam_imu` the IMU's.

    The world is the IMU's frame where there is one, and else that of the first camera. A lone camera has no pose.
    """
    tables = {str(name): plain_keys(table) for name, table in document.items() if "intrinsics" in plain_keys(table)}
    entries: list[Entry] = []
    pose: Array | None = np.eye(4) if len(tables) > 1 else None
    for name in sorted(tables, key=name_key):
        table = tables[name]
        if "tcamimu" in table:
            pose = _transform(table["tcamimu"], name)
        elif "timucam" in table:  # OpenVINS
            pose = np.linalg.inv(_transform(table["timucam"], name))
        elif entries:
            pose = _transform(table["tcncnm1"], name) @ pose if "tcncnm1" in table and pose is not None else None
        entries.append(_entry(name, table, pose))
    return Calibration(path, "Kalibr", tuple(entries), "m")


def _transform(value: Any, name: str) -> Array:
    transform = np.eye(4)
    transform[:3] = content.numbers(value, f"The transform of '{name}'", 12, 16)[:12].reshape(3, 4)
    transform[:3, :3] = content.rotation_matrix(transform[:3, :3].tolist(), name)
    return transform


def _entry(name: str, table: dict[str, Any], pose: Array | None) -> Entry:
    camera, lens = (str(table.get(key, "")).strip().lower() for key in ("cameramodel", "distortionmodel"))
    if camera != "pinhole" or lens not in ("radtan", "equidistant", "equi", "none"):
        raise MocapError(f"'{name}' has the model '{camera}-{lens}'. Calibrate it as pinhole-radtan or pinhole-equi.")
    namespace = str(table.get("rostopic", "")).strip("/").split("/")[:-1]
    return Entry(
        name,
        content.pinhole_matrix(*content.numbers(table["intrinsics"], f"The intrinsics of '{name}'", 4)),
        content.distortion([] if lens == "none" else table.get("distortioncoeffs"), name),
        content.image_size(table.get("resolution"), name),
        None if pose is None else pose[:3, :3],
        None if pose is None else pose[:3, 3],
        fisheye=lens.startswith("equi"),
        aliases=("_".join(namespace), *namespace) if namespace else (),
    )
