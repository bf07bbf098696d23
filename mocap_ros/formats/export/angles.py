"""Joint angles as a table: a row for each frame and person, in degrees."""

from pathlib import Path

from mocap_ros._text import write_text
from mocap_ros.body.angles import ANGLE_NAMES, joint_angles_deg
from mocap_ros.evaluation.motion import Motion

VERSION = 1


def write_angles(path: Path, result: Motion) -> None:
    """Write the rows of joints.csv, with angles in place of positions."""
    rows = sorted(
        (time_s, person_id, *angles)
        for person_id, track in result.tracks.items()
        for time_s, angles in zip(track.times_s.tolist(), joint_angles_deg(track.orientations).tolist(), strict=True)
    )
    layout = "%.6f,%d" + ",%.3f" * len(ANGLE_NAMES) + f",{VERSION}\n"
    header = ",".join(["time", "person", *ANGLE_NAMES, "format_version\n"])
    write_text(path, header + "".join(layout % row for row in rows).replace("nan", ""))
