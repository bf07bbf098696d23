"""shapes.json: measured bodies, as lengths in metres so that the file does not depend on any prior."""

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from mocap_ros._text import read_json
from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import SPHERE, TREE
from mocap_ros.body.template import MEAN_STATURE_M, MODEL, STATURE_SPREAD
from mocap_ros.errors import MocapError

FORMAT, VERSION = "mocap_ros shapes", 1
_PRECISION_M = 1e-5
_LARGEST_M = 2.0
_TABLES = (
    ("links_m", TREE.index, MODEL.offsets, MODEL.offset_basis),
    ("spheres_m", SPHERE, MODEL.spheres, MODEL.sphere_basis),
)


def encode_shapes(shapes: Mapping[int, Array]) -> bytes:
    """The file's content, for a shape for each person."""
    people = [
        {"person": person, "stature_m": round(MEAN_STATURE_M * (1 + STATURE_SPREAD * float(shape[0])), 3)}
        | {
            key: dict(zip(names, (mean + basis @ shape).round(6).tolist(), strict=True))
            for key, names, mean, basis in _TABLES
        }
        for person, shape in shapes.items()
    ]
    return json.dumps({"format": FORMAT, "version": VERSION, "people": people}).encode() + b"\n"


def read_shapes(path: Path) -> list[Array]:
    """The shapes that come nearest to the bodies in a file."""
    content = read_json(path)
    fix = "Give the shapes.json that `mocap-ros track` wrote."
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise MocapError(f"{path} is not a file of body shapes. {fix}")
    if content.get("version") != VERSION:
        raise MocapError(
            f"{path} has version {content.get('version')}, but this release reads {VERSION}. Upgrade mocap_ros."
        )
    basis = np.concatenate([basis.reshape(-1, basis.shape[-1]) for *_, basis in _TABLES])
    try:
        departures = [
            np.concatenate(
                [
                    (np.array([person[key][n] for n in names], float).reshape(mean.shape) - mean).ravel()
                    for key, names, mean, _ in _TABLES
                ]
            )
            for person in content["people"]
        ]
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise MocapError(f"{path}: a length is missing or is not a number ({error}). {fix}") from None
    if not all((np.abs(departure) < _LARGEST_M).all() for departure in departures):
        raise MocapError(f"{path}: the lengths are not those of a person, in metres. {fix}")
    normal = basis.T @ basis + _PRECISION_M**2 * np.eye(basis.shape[1])
    return [np.linalg.solve(normal, basis.T @ departure) for departure in departures]
