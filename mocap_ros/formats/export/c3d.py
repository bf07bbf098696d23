"""C3D: a point for each joint and landmark, in millimetres with Z up."""

import io
import warnings
from pathlib import Path

import c3d
import numpy as np

from mocap_ros._text import write_bytes
from mocap_ros.body._landmarks import POINT_NAMES
from mocap_ros.evaluation.motion import Track
from mocap_ros.formats.export.steady import steady_track

_LAST_HEADER_FRAME = 65534


def write_c3d(path: Path, track: Track, rate_hz: float) -> None:
    """Write the frames from the person's first to their last; frame 1 is time 0. Gaps are invalid points."""
    first, steady = steady_track(path, track, rate_hz)
    # Readers disagree about a first frame beyond the header's 16 bits, but not about leading gaps.
    lead = first if first + len(steady.joints) > _LAST_HEADER_FRAME else 0
    joints = np.pad(steady.points, ((lead, 0), (0, 0), (0, 0)), constant_values=np.nan)
    points = np.zeros((*joints.shape[:2], 5), np.float32)
    points[..., :3] = np.nan_to_num(joints) * 1000
    points[..., 3] = np.where(np.isnan(joints).any(axis=2), -1, 0)
    frames = np.empty((len(points), 2), dtype=object)
    for frame, values in zip(frames, points, strict=True):
        frame[0], frame[1] = values, np.empty((0, 0))
    writer = c3d.Writer(point_rate=rate_hz, point_units="mm")
    writer.set_point_labels(POINT_NAMES[: joints.shape[1]])
    writer.set_screen_axis("+X", "+Z")
    writer.set_start_frame(first - lead + 1)
    writer.add_frames(frames)
    content = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No analog data")
        writer.write(content)
    write_bytes(path, content.getvalue())
