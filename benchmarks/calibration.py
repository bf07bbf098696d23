"""The accuracy of `mocap-ros calibrate`, on rendered and on real footage. docs/calibrate.md sums it up.

    python benchmarks/calibration.py [--only WORD] [--keep DIR]

The real footage is read from the folder that MOCAP_SHARED names.
"""

import argparse
import contextlib
import io
import os
import tempfile
import time
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import cv2
import numpy as np

from mocap_ros import cli
from mocap_ros.body.rotations import angle_between
from mocap_ros.formats._caliscope_board import read_board
from mocap_ros.formats.board_footage import BoardFootage
from mocap_ros.formats.calibration import read_calibration, read_intrinsics
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.video import VideoWriter
from mocap_ros.offline import pipeline
from mocap_ros.offline._walk.quality import laid_on
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.rig.calibrate.survey import Survey, survey
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.intersection import intersect_rays
from mocap_ros.settings import Settings
from mocap_ros.simulation.board import BoardRenderer, carried, ring_of_cameras, shown_poses

RATE_HZ = 10
CHESSBOARD = Board(8, 6, 0.115), "--chessboard 8x6 --square-mm 115"
CHARUCO = Board(6, 4, 0.15, "4x4_250"), "--charuco 7x5 --square-mm 150"
PHOTOGRAPHS_FOCAL_PX = 1674.0  # of the camera's own, independent calibration


@dataclass(frozen=True)
class Case:
    name: str
    board: tuple[Board, str]
    cameras: int = 4
    video: bool = True
    worst_delay_s: float = 0.0
    fisheye: bool = False


CASES = [
    Case("symmetric chessboard, 4 videos", CHESSBOARD),
    Case("ChArUco, 4 videos up to 40 ms out of step", CHARUCO, worst_delay_s=0.04),
    Case("ChArUco, JPEG images of 8 cameras", CHARUCO, cameras=8, video=False),
    Case("symmetric chessboard, JPEG images of 4 fisheyes", CHESSBOARD, video=False, fisheye=True),
]


def calibrate(source: Path, flags: str, out: Path, *more: str) -> tuple[list[list[str]], float]:
    """The rows that the command prints, and its CPU time."""
    start = time.process_time()
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        if cli.main(["calibrate", str(source), *flags.split(), *more, "--out", str(out), "--overwrite"]):
            raise SystemExit(f"{source} was refused")
    return [line.split() for line in printed.getvalue().splitlines()[1:-1]], time.process_time() - start


def rendered(case: Case, seed: int, folder: Path) -> str:
    board, flags = case.board
    cameras = ring_of_cameras(case.cameras, focal_px=380 if case.fisheye else 600, seed=seed)
    if case.fisheye:
        cameras = [replace(camera, distortion=np.array([0.03, -0.01, 0, 0]), fisheye=True) for camera in cameras]
    poses = shown_poses(cameras, board, seed=seed)
    if not folder.exists():
        folder.mkdir(parents=True)
        for index, camera in enumerate(cameras):
            renderer = BoardRenderer(camera, board, seed=index)
            if case.video:
                times_s = np.arange(RATE_HZ * (len(poses) + 2)) / RATE_HZ - case.worst_delay_s * np.sin(2 * index)
                with VideoWriter(folder / f"{camera.name}.mp4", camera.size, RATE_HZ) as video:
                    for pose in carried(poses, times_s):
                        video.write(renderer.render(pose))
            else:
                (folder / camera.name).mkdir()
                for number, pose in enumerate([np.eye(4), *poses]):
                    cv2.imwrite(str(folder / camera.name / f"{number}.jpg"), renderer.render(pose))
    rows, cpu_s = calibrate(folder, flags + " --lens fisheye" * case.fisheye, folder / "calibration.toml")
    found = read_calibration(folder / "calibration.toml")
    # Nothing is aligned but a symmetric board's half turn, which no footage can tell.
    half = (
        np.diag([-1, -1, 1]) if len(board.turns) > 1 and found[0].centre[:2] @ cameras[0].centre[:2] < 0 else np.eye(3)
    )
    errors = [
        (
            np.linalg.norm(half @ ours.centre - true.centre) * 1e3,
            np.degrees(angle_between(ours.rotation @ half, true.rotation)),
            abs(ours.focal_px / true.focal_px - 1) * 100,
            float(row[2]),
        )
        for ours, true, row in zip(found, cameras, rows, strict=True)
    ]
    return "| {} | {:.1f} | {:.3f} | {:.3f} | {:.2f} | {:.0f} |".format(case.name, *np.max(errors, axis=0), cpu_s)


def carved_man(take: Path, calibration: Path) -> str:
    """The man's hull in the first frame, and how much of each silhouette it explains."""
    settings = Settings()
    with contextlib.closing(pipeline.observations(open_recording(take, settings, calibration), settings)) as frames:
        observation = next(frames)
    hull, shares = observation.hull, []
    for view in observation.views:
        _, labels, boxes, _ = cv2.connectedComponentsWithStats(view.mask)
        man = labels == 1 + boxes[1:, cv2.CC_STAT_HEIGHT].argmax()
        drawn = np.zeros_like(view.mask)
        radius = view.camera.focal_px * hull.voxel_m / np.linalg.norm(hull.points.mean(axis=0) - view.camera.centre) / 2
        for x, y in np.nan_to_num(view.camera.project(hull.points), nan=-9).round().astype(int).tolist():
            cv2.circle(drawn, (x, y), int(np.ceil(radius)), 255, -1)
        shares.append(drawn[man].mean() / 255)
    # The board leaves a low mound of its own, a metre from him.
    trunk = hull.points[hull.points[:, 2] > 0.6, :2].mean(axis=0)
    litres = (np.linalg.norm(hull.points[:, :2] - trunk, axis=1) < 0.45).sum() * hull.voxel_m**3 * 1e3
    return f"{hull.points[:, 2].max() + hull.voxel_m / 2:.2f} | {litres:.0f} | {min(shares):.0%}"


def real(shared: Path, folder: Path) -> None:
    rows, _ = calibrate(shared / "formats/chessboard", "--chessboard 4x7 --square-mm 60", folder / "lens.toml")
    focal_px = read_intrinsics(folder / "lens.toml")[0].focal_px
    print(
        "\n| Real photographs | Boards found | Focal length, px | Off the reference, % | Error, px |\n|" + " --- |" * 5
    )
    off = abs(focal_px / PHOTOGRAPHS_FOCAL_PX - 1) * 100
    print(f"| `formats/chessboard` | {rows[0][1]} of 7 | {focal_px:.1f} | {off:.2f} | {rows[0][2]} |")

    take = shared / "takes/real/utrecht_board"
    print(
        "\n| `real/utrecht_board` | Error, px | Hull's height, m | Volume, l | Silhouette explained |\n|" + " --- |" * 5
    )
    print(f"| its own calibration | | {carved_man(take, take / 'calibration.toml')} |")
    for name, more in (("its intrinsics", ["--intrinsics", str(take / "calibration.toml")]), ("no intrinsics", [])):
        rows, _ = calibrate(take, CHESSBOARD[1], folder / "utrecht.toml", *more)
        error_px = max(float(row[2]) for row in rows)
        print(f"| `calibrate`, given {name} | {error_px:.2f} | {carved_man(take, folder / 'utrecht.toml')} |")


def corner_misses_px(cameras: list[Camera], found: Survey) -> np.ndarray:
    """How far each sighting of a corner lies from where the rays of all cameras that saw it meet."""
    sightings, misses = defaultdict(list), []
    for camera in cameras:
        for instant, seen in found.sightings[camera.name].items():
            for corner, pixel in zip(seen.ids, seen.pixels, strict=True):
                sightings[instant, corner].append((camera, pixel))
    for seen in (each for each in sightings.values() if len(each) > 1):
        point = intersect_rays(np.array([c.centre for c, _ in seen]), np.array([c.rays(pixel) for c, pixel in seen]))
        misses += [np.linalg.norm(c.project(point) - pixel) for c, pixel in seen]
    return np.array(misses)


def caliscope(shared: Path, folder: Path) -> None:
    """Our rigs are fitted to a third of the instants. All are judged on every one, with the delays allowed for."""
    project = shared / "takes/real/caliscope_seated/native"
    footage, own = BoardFootage([project], Settings().input), project / "camera_array.toml"
    theirs = [replace(each, name=name) for each, name in zip(read_calibration(own), footage.names, strict=True)]
    rigs = {"its own calibration": theirs}
    for name, more in (("no intrinsics", []), ("its intrinsics", ["--intrinsics", str(own)])):
        rows, _ = calibrate(project, "--charuco 4x5 --square-mm 54 --instants 19", folder / "office.toml", *more)
        rigs[f"`calibrate`, given {name}"] = read_calibration(folder / "office.toml")
    footage.allow_for(np.array([float(row[-4]) / 1e3 for row in rows]))
    found = survey(read_board(project / "charuco.toml"), {name: footage.shots(name) for name in footage.names})
    print("\n| `real/caliscope_seated` | Rotation, deg | Position, mm | Corners: median, px | RMS |\n|" + " --- |" * 5)
    for name, rig in rigs.items():
        pairs, misses = (
            list(zip(map(laid_on(rig, theirs).camera, rig), theirs, strict=True)),
            corner_misses_px(rig, found),
        )
        turn_deg = max(np.degrees(angle_between(a.rotation, b.rotation)) for a, b in pairs)
        shift_mm = max(1e3 * np.linalg.norm(a.centre - b.centre) for a, b in pairs)
        print(
            f"| {name} | {turn_deg:.2f} | {shift_mm:.0f} | {np.median(misses):.2f} | {np.mean(misses**2) ** 0.5:.2f} |"
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", metavar="WORD", help="the cases with this word in their name, or 'real'")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="keep the rendered footage here, and reuse it")
    arguments = parser.parse_args()
    cv2.setNumThreads(0)
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep or Path(temporary)
        print(
            "| Rendered footage | Position, mm | Rotation, deg | Focal length, % | Error, px | CPU, s |\n|"
            + " --- |" * 6
        )
        for seed, case in enumerate(CASES):
            if arguments.only in case.name:
                print(rendered(case, seed, folder / f"case{seed}"), flush=True)
        if arguments.only in "real" and "MOCAP_SHARED" in os.environ:
            real(Path(os.environ["MOCAP_SHARED"]), folder)
        if arguments.only in "real caliscope" and "MOCAP_SHARED" in os.environ:
            caliscope(Path(os.environ["MOCAP_SHARED"]), folder)


if __name__ == "__main__":
    main()
