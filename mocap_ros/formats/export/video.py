"""The overlay video: every camera's picture, tiled, with the skeletons drawn on it."""

import math
from pathlib import Path

import numpy as np

from mocap_ros.evaluation.motion import Motion
from mocap_ros.evaluation.overlay import draw_label, draw_people
from mocap_ros.formats.recording import Recording
from mocap_ros.formats.video import VideoWriter
from mocap_ros.progress import with_progress

_LONGEST_SIDE_PX = 1920
_MASK_DIMMING = 3  # a white silhouette would hide the skeleton


def write_overlay_video(path: Path, recording: Recording, result: Motion, truth: Motion | None = None) -> None:
    """Write one video frame for each frame set of the recording. The truth, if given, is drawn in green."""
    cameras = recording.rig.cameras
    widest, tallest = (max(camera.size[axis] for camera in cameras) for axis in (0, 1))
    count = len(cameras)
    columns = min(range(count, 0, -1), key=lambda n: max(n * widest / 16, math.ceil(count / n) * tallest / 9))
    rows = math.ceil(count / columns)
    scale = min(1.0, _LONGEST_SIDE_PX / max(columns * widest, rows * tallest))
    width, height = (2 * math.ceil(side * scale / 2) for side in (widest, tallest))
    sizes = [_fitted(camera.size, width, height) for camera in cameras]
    frame_sets = zip(*(recording.frames(index, size) for index, size in enumerate(sizes)), strict=False)
    with (
        VideoWriter(path, (columns * width, rows * height), recording.frame_rate_hz) as video,
        with_progress(frame_sets, "video", recording.frame_count) as progress,
    ):
        for frames in progress:
            canvas = np.zeros((rows * height, columns * width, 3), np.uint8)
            time_s = next((frame.time_s for frame in frames if frame is not None), math.nan)
            people, true = result.people_at(time_s), list(truth.at(time_s).values()) if truth else []
            for index, (camera, frame) in enumerate(zip(cameras, frames, strict=True)):
                left, top = index % columns * width, index // columns * height
                if frame is not None:
                    pixels = frame.pixels // _MASK_DIMMING if recording.holds_masks else frame.pixels
                    tile = draw_people(pixels, frame.camera or camera, people, true)
                    draw_label(tile, camera.name, (6, tile.shape[0] - 8))
                    canvas[top : top + tile.shape[0], left : left + tile.shape[1]] = tile
            video.write(canvas)


def _fitted(size: tuple[int, int], width: int, height: int) -> tuple[int, int]:
    """The size, of the same shape, that fits in a tile."""
    scale = min(width / size[0], height / size[1], 1.0)
    return max(1, round(size[0] * scale)), max(1, round(size[1] * scale))
