"""What `track` makes of a take with each common fault: python benchmarks/faults.py TAKE [WORD...]

TAKE needs four MP4 videos, backgrounds and a truth.csv. Each fault is put into a copy of its first seconds with
ffmpeg. The table gives the outcome and the mean joint error. WORDs choose faults by name.
"""

import contextlib
import io
import logging
import shutil
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from mocap_ros.cli import main as mocap_ros
from mocap_ros.evaluation.comparison import compare
from mocap_ros.evaluation.motion import Motion
from mocap_ros.formats.calibration import read_calibration, write_calibration
from mocap_ros.formats.truth import read_motion
from mocap_ros.rig.framing import swivelled
from mocap_ros.rig.world import moved

LENGTH_S = 5


def ffmpeg(path: Path, *options: str) -> None:
    changed = path.with_name("changed.mp4")
    subprocess.run(["ffmpeg", "-v", "error", "-i", str(path), *options, str(changed)], check=True)
    changed.replace(path)


def filtered(graph: str, *folders: str, cameras: str = "2"):
    def damage(take: Path) -> None:
        for folder in folders or ("videos",):
            for number in cameras:
                options = ("-vf", graph, "-fps_mode", "passthrough", "-crf", "12", "-preset", "ultrafast")
                ffmpeg(take / folder / f"cam0{number}.mp4", *options)

    return damage


def recalibrated(change):
    def damage(take: Path) -> None:
        path = take / "calibration.toml"
        write_calibration(path, [change(camera) for camera in read_calibration(path)])

    return damage


def world(scale: float = 1.0, tilt_deg: float = 0.0, floor_m: float = 0.0):
    transform = np.eye(4)
    transform[:3, :3] = scale * cv2.Rodrigues(np.radians([tilt_deg, 0, 0]))[0]
    transform[2, 3] = floor_m
    return recalibrated(lambda camera: moved(camera, transform))


def renamed(*moves: tuple[str, str]):
    def damage(take: Path) -> None:
        for old, new in moves:
            (take / "videos" / old).rename(take / "videos" / new)

    return damage


def tagged(take: Path) -> None:
    ffmpeg(take / "videos" / "cam02.mp4", "-c", "copy", "-metadata:s:v", "rotate=90")


FAULTS = {
    "none": lambda take: None,
    "millimetres": world(1000),
    "centimetres, Y up": world(100, -90),
    "Z down": world(1, 180),
    "origin 1 m above the floor": world(floor_m=-1),
    "origin 0.3 m under the floor": world(floor_m=0.3),
    "inverted extrinsics": recalibrated(lambda c: replace(c, rotation=c.rotation.T, translation=c.centre)),
    "one video scaled to 3/4": filtered("scale=iw*3/4:ih*3/4"),
    "all cropped to the same shape": filtered("crop=iw*7/8:ih*7/8", "videos", "background", cameras="1234"),
    "one cropped to another shape": filtered("crop=iw*7/8:ih", "videos", "background"),
    "one with a rotation tag": tagged,
    "one turned by 90 degrees, no tag": filtered("transpose=1", "videos", "background"),
    "one upside down": filtered("hflip,vflip"),
    "names such as Cam_1": renamed(*((f"cam0{n}.mp4", f"Cam_{n}.MP4") for n in range(1, 5))),
    "a missing video": renamed(("cam02.mp4", "cam02.old")),
    "a spare video": lambda take: shutil.copy(take / "videos" / "cam01.mp4", take / "videos" / "cam09.mp4"),
    "two videos swapped": renamed(("cam01.mp4", "x"), ("cam02.mp4", "cam01.mp4"), ("x", "cam02.mp4")),
    "one camera turned by 2 degrees": recalibrated(lambda c: swivelled(c, (0, 2, 0)) if c.name == "cam02" else c),
    "one video 1 s shorter": filtered(f"trim=end={LENGTH_S - 1}"),
    "one at 25 Hz": filtered("fps=25"),
    "one dropping every seventh frame": filtered("select='mod(n+1,7)'"),
    "one 4 frames late": filtered("tpad=start=4:start_mode=clone"),
    "one 10 frames early": filtered("trim=start_frame=10,setpts=PTS-STARTPTS"),
}


def outcome(take: Path, truth: Motion) -> tuple[str, str]:
    notices, errors = io.StringIO(), io.StringIO()
    handler, logger = logging.StreamHandler(notices), logging.getLogger("mocap_ros")
    handler.setLevel(logging.WARNING)
    logger.addHandler(handler)
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(errors):
        refused = mocap_ros(["track", str(take), "--out", str(take / "out")])
    logger.removeHandler(handler)
    print(notices.getvalue() + errors.getvalue(), end="", file=sys.stderr)
    if refused:
        return "refused", ""
    verdict = "tracked again" if "Starting again" in notices.getvalue() else "notice" if notices.tell() else "no notice"
    return verdict, f"{compare(read_motion(take / 'out'), truth).statistics.summary()['mpjpe_mm']:.1f}"


def main() -> None:
    source, words = Path(sys.argv[1]), sys.argv[2:]
    logging.getLogger().addHandler(logging.NullHandler())
    truth = read_motion(source / "truth.csv")
    print("| Fault | Outcome | Error (mm) |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as folder:
        clean, take = Path(folder) / "clean", Path(folder) / "take"
        shutil.copytree(source, clean, ignore=shutil.ignore_patterns("masks"), copy_function=shutil.copyfile)
        for path in (clean, *clean.iterdir()):
            path.chmod(0o755)
        filtered(f"trim=end={LENGTH_S}", cameras="1234")(clean)
        for name, damage in FAULTS.items():
            if not words or any(word in name for word in words):
                shutil.copytree(clean, take)
                damage(take)
                print(f"| {name} | {' | '.join(outcome(take, truth))} |", flush=True)
                shutil.rmtree(take)


if __name__ == "__main__":
    main()
