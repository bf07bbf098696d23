"""The accuracy of `mocap-ros calibrate --person` on the reference takes. docs/calibrate.md sums it up.

python benchmarks/calibration_by_walk.py [--only WORD]
"""

import argparse
import contextlib
import io
import math
import tempfile
import time
from pathlib import Path

import numpy as np
from common import print_table, take_folder

from mocap_ros import cli
from mocap_ros.body.rotations import angle_between
from mocap_ros.formats.calibration import read_calibration
from mocap_ros.formats.video import VideoWriter, open_footage
from mocap_ros.offline._walk.quality import laid_on

# The statures of the real people are not known, so their takes say nothing of the scale.
TAKES = {
    "rendered/walk4": "--stature-m 1.78",
    "rendered/jog3": "--stature-m 1.66",
    "workplace/carry4": "--stature-m 1.75",
    "workplace/lights4": "--stature-m 1.69 --cameras cam01,cam02,cam04",  # a screen hides all but the shins from cam03
    "workplace/walk2": "--stature-m 1.62",
    "real/balance": "--stature-m 1.75",
    "real/trento_dribble": "--stature-m 1.85",
    "real/trento_jump_shot": "--stature-m 1.85",
}
CUTS_S = (0.7, 2.0, 0.0, 1.3)
HEADER = "Take|Lenses|Rotation, deg|Position, mm|Focal, %|Scale, %|Tilt, deg|Floor, mm|Delays less the cuts, ms|CPU, s"


def cut(take: Path, folder: Path) -> Path:
    """The take's videos as if the cameras had been started at different times."""
    for path, cut_s in zip(sorted((take / "videos").iterdir()), CUTS_S, strict=False):
        video = open_footage(path)
        with VideoWriter(folder / path.name, video.size, video.frame_rate_hz) as writer:
            for frame in video.frames():
                if frame.time_s >= cut_s - 1e-6:
                    writer.write(frame.pixels)
    return folder


def row(name: str, lenses: str) -> list[str]:
    take, printed = take_folder(name), io.StringIO()
    with tempfile.TemporaryDirectory() as scratch, contextlib.redirect_stdout(printed):
        source = cut(take, Path(scratch)) if lenses == "known, cut" else take
        words = [source, "--person", *TAKES[name].split(), "--out", scratch]
        words += [] if lenses == "unknown" else ["--intrinsics", take / "calibration.toml"]
        began_s = time.process_time()
        if cli.main(["calibrate", *map(str, words)]):
            return [name, lenses, "refused"]
        spent_s, found = time.process_time() - began_s, read_calibration(Path(scratch, "calibration.toml"))
    true = [each for each in read_calibration(take / "calibration.toml") if each.name in {own.name for own in found}]
    world = laid_on(found, true)
    pairs = list(zip(map(world.camera, found), true, strict=True))
    figures = [
        max(math.degrees(angle_between(ours.rotation, theirs.rotation)) for ours, theirs in pairs),
        max(1e3 * math.dist(ours.centre, theirs.centre) for ours, theirs in pairs),
        max(100 * abs(ours.focal_px / theirs.focal_px - 1) for ours, theirs in pairs),
        100 * abs(world.scale - 1),
        math.degrees(math.acos(min(1.0, world.rotation[2, 2]))),
        1e3
        * abs(world.scale * np.mean([each.centre[2] for each in found]) - np.mean([each.centre[2] for each in true])),
    ]
    delays_ms = np.array([int(line.split()[-4]) for line in printed.getvalue().splitlines()[1 : len(found) + 1]])
    if source != take:
        cuts_s = np.array([CUTS_S[int(each.name[-1]) - 1] for each in found])
        delays_ms += np.rint(1e3 * (cuts_s - cuts_s[0])).astype(int)
    return [
        name,
        lenses,
        *(f"{each:.{places}f}" for each, places in zip(figures, (2, 0, 1, 1, 2, 0), strict=True)),
        " ".join(map(str, delays_ms)),
        f"{spent_s:.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="only the rows whose take or lenses contain this")
    only = parser.parse_args().only
    cases = [(name, lenses) for name in TAKES for lenses in ("known", "known, cut", "unknown")]
    # The real takes are too short to cut, and Trento's pictures are off-centre crops, whose lenses a walk cannot find.
    cases = [(n, k) for n, k in cases if not (("real" in n and "cut" in k) or ("trento" in n and k == "unknown"))]
    print_table(HEADER.split("|"), (row(*case) for case in cases if only in " ".join(case)))


if __name__ == "__main__":
    main()
