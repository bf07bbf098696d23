"""Writes what the virtual rig films as a take on disk."""

import os
import shutil
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import write_calibration
from mocap_ros.formats.joints_csv import JointsWriter
from mocap_ros.formats.video import VideoWriter
from mocap_ros.progress import progress_bar
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.virtual_rig import VirtualRig

_DEFAULT_SCENE = Scene()
_FRAMES_IN_A_ROW = 8  # for each camera; fewer than the instants that the virtual rig keeps posed


def write_take(
    out_dir: Path | str, scene: Scene = _DEFAULT_SCENE, masks: bool = True, background: bool = True, bag: bool = False
) -> VirtualRig:
    """Write calibration.toml, truth.csv and videos/, and as chosen masks/, background/ and bag/.

    The folder must be new or empty, and is left empty if the writing fails or is interrupted. Only a bag can
    hold cameras that move, so those give bag/ and truth.csv alone.
    """
    out = Path(out_dir)
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise MocapError(f"{out} exists and is not an empty folder. Remove it, or choose another.")
    virtual = VirtualRig(scene)
    for name in virtual.rig.names:
        if not name or name.startswith(".") or "/" in name or "\0" in name:
            raise MocapError(f"The camera name {name!r} cannot be a file's name. Rename the camera.")
    out.mkdir(parents=True, exist_ok=True)
    try:
        with JointsWriter(out / "truth.csv") as writer:
            for estimate in virtual.truth.estimates():
                writer.write(estimate)
        if not virtual.rig.moving:
            write_calibration(out / "calibration.toml", virtual.rig.cameras)
            _write_videos(out, virtual, masks, background)
        if bag or virtual.rig.moving:
            from mocap_ros.formats.bag_writer import write_recording_bag  # rosbags is slow to import

            write_recording_bag(out / "bag", virtual)
    except BaseException:
        for name in ("calibration.toml", "truth.csv"):
            (out / name).unlink(missing_ok=True)
        for name in ("videos", "masks", "background", "bag"):
            shutil.rmtree(out / name, ignore_errors=True)
        raise
    return virtual


def _write_videos(out: Path, virtual: VirtualRig, masks: bool, background: bool) -> None:
    cameras = virtual.rig.cameras
    with ExitStack() as stack:

        def writers(folder: str, lossless: bool = False) -> list[VideoWriter]:
            (out / folder).mkdir()
            paths = [out / folder / f"{camera.name}.{'mkv' if lossless else 'mp4'}" for camera in cameras]
            return [
                stack.enter_context(VideoWriter(path, camera.size, virtual.frame_rate_hz, lossless))
                for path, camera in zip(paths, cameras, strict=True)
            ]

        videos = writers("videos")
        silhouettes = writers("masks", lossless=True) if masks else []
        empty_scenes = writers("background") if background else []

        def film(camera: int, frames: range) -> None:
            if empty_scenes and frames.start == 0:
                for image in virtual.empty_scene(camera):
                    empty_scenes[camera].write(image)
                empty_scenes[camera].close()
            for frame in frames:
                image, mask = virtual.render(camera, frame)
                videos[camera].write(image)
                if silhouettes:
                    silhouettes[camera].write(mask)

        advance = stack.enter_context(progress_bar("rendering", virtual.frame_count))
        pool = stack.enter_context(ThreadPoolExecutor(os.cpu_count()))
        for first in range(0, virtual.frame_count, _FRAMES_IN_A_ROW):
            frames = range(first, min(first + _FRAMES_IN_A_ROW, virtual.frame_count))
            list(pool.map(film, range(len(cameras)), [frames] * len(cameras)))
            advance(len(frames))
