"""The TOML of Anipose, which Pose2Sim, FreeMoCap and Caliscope share, and which the product writes."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2

from mocap_ros._text import write_text
from mocap_ros.formats.calibration import content
from mocap_ros.formats.calibration.content import Calibration, Entry
from mocap_ros.rig.camera import Camera

FORMAT_VERSION = 1
_CAMERA_KEYS = {"matrix", "distortions", "rotation", "translation"}


def read_tables(document: dict[str, Any], path: Path) -> Calibration:
    """A table for each camera, at the top or, in Caliscope's newer layout, under `cameras`."""
    top = content.plain_keys(document)
    tables = top["cameras"] if isinstance(top.get("cameras"), dict) else document
    entries = []
    for key, table in tables.items():
        table = content.plain_keys(table)
        if _CAMERA_KEYS & set(table) and not content.is_true(table.get("ignore")):
            entries.append(_entry(key, table))
    unit = content.plain_keys(top.get("metadata")).get("unit")
    return Calibration(path, "Anipose TOML", tuple(entries), unit if unit in ("m", "cm", "mm") else None)


def _entry(key: str, table: dict[str, Any]) -> Entry:
    name = str(table.get("name", f"cam_{key}" if key.isdigit() else key)).strip()
    # Caliscope writes "null" for a camera that it has not placed yet.
    rotation, translation = (
        None if table.get(part) == "null" else table.get(part) for part in ("rotation", "translation")
    )
    return Entry(
        name,
        content.camera_matrix(table.get("matrix"), name),
        content.distortion(content.first_of(table, "distortions", "distortion"), name),
        content.image_size(table["size"], name) if "size" in table else None,
        None if rotation is None else content.rotation_matrix(rotation, name),
        None if translation is None else content.translation_vector(translation, name),
        content.is_true(table.get("fisheye")),
    )


def write_calibration(path: Path | str, cameras: Sequence[Camera], poses: bool = True) -> None:
    """Write cameras, whose lengths are metres, as a `calibration.toml` that Anipose and Pose2Sim read too.

    Without `poses`, only the intrinsics are written.
    """
    lines = []
    for index, camera in enumerate(cameras, 1):
        lines += [
            f"[cam_{index:02d}]",  # Anipose orders cameras by these keys, and names them by `name`
            f"name = {json.dumps(camera.name, ensure_ascii=False)}",
            f"size = {list(camera.size)}",
            f"matrix = {camera.matrix.tolist()}",
            f"distortions = {camera.distortion.tolist()}",
            *[f"rotation = {_rotation_vector(camera)}", f"translation = {camera.translation.tolist()}"] * poses,
            f"fisheye = {json.dumps(bool(camera.fisheye))}",
            "",
        ]
    write_text(path, "\n".join([*lines, "[metadata]", f"mocap_ros_version = {FORMAT_VERSION}", ""]))


def _rotation_vector(camera: Camera) -> list[float]:
    return list(cv2.Rodrigues(camera.rotation)[0].ravel().tolist())
