"""TRC, as OpenSim reads it: a marker for each joint and landmark, in metres with Y up."""

from collections.abc import Sequence
from pathlib import Path

from mocap_ros._text import write_text
from mocap_ros.body._landmarks import POINT_NAMES
from mocap_ros.body.rotations import Y_UP_TO_Z_UP
from mocap_ros.evaluation.motion import Motion, Track


def write_trc(path: Path, track: Track, rate_hz: float) -> None:
    """Write the frames from the person's first to their last, each with its own time. Gaps are empty cells."""
    points = track.points
    write_markers(path, POINT_NAMES[: points.shape[1]], Track(track.times_s, points), rate_hz)


def write_markers(path: Path, names: Sequence[str], track: Track, rate_hz: float) -> int:
    """As `write_trc`, of a track that has these markers in place of the joints. Returns the number of rows."""
    times_s = Motion({1: track}).frame_times(track.times_s[0], track.times_s[-1], 1 / rate_hz)
    joints = track.joints_at(times_s, 1e-7) @ Y_UP_TO_Z_UP
    first, count, rate = max(round(times_s[0] * rate_hz), 0) + 1, len(times_s), f"{rate_hz:.6f}"
    lines = [
        f"PathFileType\t4\t(X/Y/Z)\t{path.name}",
        "DataRate\tCameraRate\tNumFrames\tNumMarkers\tUnits\tOrigDataRate\tOrigDataStartFrame\tOrigNumFrames",
        f"{rate}\t{rate}\t{count}\t{len(names)}\tm\t{rate}\t{first}\t{count}",
        "Frame#\tTime\t" + "".join(f"{name}\t\t\t" for name in names),  # Pose2Sim appends its own after three tabs
        "\t\t" + "".join(f"{axis}{marker + 1}\t" for marker in range(len(names)) for axis in "XYZ"),
        "",
    ]
    # OpenSim counts a last empty cell only if a tab ends it. The row of axes ends in one too: were it a cell shorter
    # than the data, pandas, and so Pose2Sim, would take the frame numbers for an index and shift every column.
    row = "%d\t%.6f\t" + "%.5f\t" * joints[0].size
    for number, (time_s, values) in enumerate(zip(times_s.tolist(), joints, strict=True), start=first):
        lines.append((row % (number, time_s, *values.ravel().tolist())).replace("nan", ""))
    write_text(path, "\n".join(lines) + "\n")
    return count
