"""The visual hull as PLY: a closed mesh for each frame."""

from pathlib import Path

import numpy as np
from tqdm import tqdm

from mocap_ros.arrays import Array
from mocap_ros.formats.recording import Recording
from mocap_ros.settings import Settings
from mocap_ros.vision.hull import Hull

_FACE = np.dtype([("count", "u1"), ("corners", "<i4", 4)])


def write_hulls(folder: Path, recording: Recording, settings: Settings) -> None:
    """Carve the recording again, and write 000000.ply, 000001.ply, ... for the frames whose hull is not empty."""
    from mocap_ros.pipeline import observations  # the only export that needs the vision stages

    folder.mkdir(exist_ok=True)
    frames = tqdm(observations(recording, settings), "hulls", recording.frame_count, False, unit="frame", disable=None)
    for number, observation in enumerate(frames):
        if observation.hull is not None and len(observation.hull.points):
            write_ply(folder / f"{number:06d}.ply", observation.hull, observation.time_s)


def write_ply(path: Path, hull: Hull, time_s: float) -> None:
    """Write the outer faces of the hull's voxels, in metres with Z up."""
    vertices, corners = _surface(hull)
    faces = np.empty(len(corners), _FACE)
    faces["count"], faces["corners"] = 4, corners
    header = [
        "ply",
        "format binary_little_endian 1.0",
        f"comment time_s {time_s:.6f}",
        f"comment voxel_m {hull.voxel_m:g}",
        f"element vertex {len(vertices)}",
        *(f"property float {axis}" for axis in "xyz"),
        f"element face {len(faces)}",
        "property list uchar int vertex_indices",
        "end_header\n",
    ]
    path.write_bytes("\n".join(header).encode() + vertices.astype("<f4").tobytes() + faces.tobytes())


def _surface(hull: Hull) -> tuple[Array, Array]:
    """Vertices (V, 3) and squares (S, 4), anticlockwise from outside, between occupied and empty voxels."""
    occupied, first_centre = hull.grid(padding=1)
    squares = []
    for axis in range(3):
        normal, u, v = np.roll(np.eye(3, dtype=np.int64), -axis, axis=0)
        outline = normal + np.array([0 * u, u, u + v, v])
        steps = np.diff(occupied.astype(np.int8), axis=axis)
        squares += [np.argwhere(steps < 0)[:, None] + outline, np.argwhere(steps > 0)[:, None] + outline[::-1]]
    lattice = np.concatenate(squares).reshape(-1, 3)
    used, corners = np.unique(np.ravel_multi_index(tuple(lattice.T), occupied.shape), return_inverse=True)
    vertices = first_centre + (np.stack(np.unravel_index(used, occupied.shape), axis=1) - 0.5) * hull.voxel_m
    return vertices, corners.reshape(-1, 4)
