"""The visual hull as PLY: a closed binary mesh for each frame, with `time_s` and `voxel_m` as comments."""

from pathlib import Path

from mocap_ros._text import write_bytes
from mocap_ros.formats.recording import Recording
from mocap_ros.offline.pipeline import observations
from mocap_ros.progress import with_progress
from mocap_ros.settings import Settings
from mocap_ros.vision._ply import outer_faces, ply_bytes
from mocap_ros.vision.hull import Hull


def write_hulls(folder: Path, recording: Recording, settings: Settings) -> None:
    """Carve the recording again, and write 000000.ply, 000001.ply, ... for the frames whose hull is not empty."""
    folder.mkdir(exist_ok=True)
    with with_progress(observations(recording, settings), "hulls", recording.frame_count) as frames:
        for number, observation in enumerate(frames):
            if observation.hull is not None and len(observation.hull.points):
                write_ply(folder / f"{number:06d}.ply", observation.hull, observation.time_s)


def write_ply(path: Path, hull: Hull, time_s: float) -> None:
    """Write the outer faces of the hull's voxels, in metres with Z up."""
    write_bytes(path, ply_bytes(*outer_faces(hull), [f"time_s {time_s:.6f}", f"voxel_m {hull.voxel_m:g}"]))
