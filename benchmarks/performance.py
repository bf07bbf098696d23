"""What tracking costs, beside baselines. Prints in full what docs/performance.md sums up.

    python benchmarks/performance.py --mediapipe VENV/bin/python --open3d VENV/bin/python

Each baseline has an environment of its own (`pip install mediapipe==0.10.14`; `pip install open3d-cpu`), or its rows
are left out. The takes are read from the folder that MOCAP_SHARED names. Run it on an idle machine.
"""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # as the command does

import cv2
import numpy as np
import silhouettes
from common import output_of, print_table, process, shared

from mocap_ros.formats._background import background_of
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.video import VideoWriter, open_footage
from mocap_ros.methods.registry import tracker_class
from mocap_ros.offline import pipeline
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import Volume
from mocap_ros.settings import Settings
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.take import write_take
from mocap_ros.vision.carving import Carver
from mocap_ros.vision.resolution import working_size
from mocap_ros.vision.silhouette import SilhouetteExtractor

HERE = Path(__file__).parent
SHARED = shared()
WALK, DANCE, BALANCE = (SHARED / "takes" / name for name in ("rendered/walk4", "rendered/dance8", "real/balance"))
TRACK = [sys.executable, "-m", "mocap_ros", "track"]
# Tracks twice in one process: the report of the second run is free of imports and of loading kernels.
TRACK_WARM = [sys.executable, "-c", "import sys; from mocap_ros.cli import main; sys.exit(main() or main())", "track"]
Row = tuple[str, str]  # measure, result


class Cost(NamedTuple):
    """Milliseconds for each frame set."""

    cpu_ms: float = 0.0
    wall_ms: float = 0.0

    def __str__(self) -> str:
        return f"{self.cpu_ms:.2f} ({self.wall_ms:.2f})"


class Stopwatch:
    """Adds up the time spent within it."""

    cpu_s = wall_s = 0.0

    def __enter__(self) -> None:
        self._started = time.process_time(), time.perf_counter()

    def __exit__(self, *_: object) -> None:
        self.cpu_s += time.process_time() - self._started[0]
        self.wall_s += time.perf_counter() - self._started[1]

    def each(self, count: int) -> Cost:
        return Cost(1000 * self.cpu_s / count, 1000 * self.wall_s / count)


class Benchmark:
    def __init__(self, arguments: argparse.Namespace, work: Path) -> None:
        self.arguments, self.work, self.out = arguments, work, work / "out"
        self.beside_baselines = cache(self._beside_baselines)

    def track_once(self, take: Path, *flags: object, cores: str = "") -> Cost:
        """`mocap-ros track` from its first frame to its last, warm."""
        pinned = ["taskset", "-c", cores] if cores else []
        output_of(*pinned, *TRACK_WARM, take, "--out", self.out, "--overwrite", *flags)
        run = json.loads((self.out / "report.json").read_text())["run"]
        return Cost(*(1000 * run[kind] / (run["frame_sets"] - 1) for kind in ("cpu_s", "wall_s")))

    def in_turn(self, *measures: Callable[[], object]) -> list[np.ndarray]:
        """The median of each measure. They take turns, because a shared machine's speed drifts."""
        rounds = [[measure() for measure in measures] for _ in range(self.arguments.repeats)]
        return [np.median(results, axis=0) for results in zip(*rounds, strict=True)]

    def track_cpu_ms(self, *runs: tuple) -> list[float]:
        return self.in_turn(*(lambda run=run: self.track_once(*run).cpu_ms for run in runs))

    def _beside_baselines(self, take: Path) -> tuple[Cost, Cost, np.ndarray]:
        """The costs of `track`, of decoding alone, and of the baseline."""
        baseline = partial(self._baseline, take) if self.arguments.mediapipe else lambda: ()
        ours, decoding, theirs = self.in_turn(partial(self.track_once, take), partial(self._decoding, take), baseline)
        return Cost(*ours), Cost(*decoding), theirs

    def whole_command(self, take: Path) -> tuple[str, float, float, float]:
        return process(*TRACK, take, "--out", self.out, "--overwrite")

    def _decoding(self, take: Path) -> Cost:
        """Reading the videos as the baseline does, by OpenCV with its default threads."""
        videos, watch, count = [cv2.VideoCapture(str(path)) for path in (take / "videos").iterdir()], Stopwatch(), 0
        with watch:
            while all(video.read()[0] for video in videos):
                count += 1
        return watch.each(count)

    def _baseline(self, take: Path) -> tuple[float, float, float, float]:
        """The baseline's CPU ms for each frame set; and its process's CPU seconds, wall seconds and peak MB."""
        output, *whole = process(self.arguments.mediapipe, SHARED / "tools/peer.py", take, self.work / "baseline")
        return float(re.search(r"([\d.]+) ms CPU", output)[1]), *whole

    def stages(self, take: Path) -> list[Cost]:
        """Decoding, silhouettes, carving and tracking, each timed by itself on one thread."""
        recording, settings = open_recording(take), Settings()
        decoding, segmenting, carving, tracking = watches = [Stopwatch() for _ in range(4)]
        observations = list(pipeline.observations(recording, settings, hull=False))
        for index, camera in enumerate(recording.rig.cameras):
            size, extractor = (
                working_size(camera, recording.rig.volume, settings),
                SilhouetteExtractor(settings.silhouette),
            )
            extractor.learn(background_of(recording, index, size))
            frames = recording.frames(index, size)
            for _ in range(recording.frame_count):
                with decoding:
                    frame = next(frames)
                with segmenting:
                    _ = frame and extractor.extract(frame.pixels, frame.time_s)
        carver, tracker = Carver(recording.rig, settings.carver), tracker_class("contour")(recording.rig, settings)
        carver.warm_up()
        tracker.warm_up()
        for observation in observations:
            with carving:
                carver.carve([view and view.mask for view in observation.views])
        for observation in observations:
            with tracking:
                tracker.track(observation)
        return [watch.each(len(observations)) for watch in watches]

    def print_stages(self) -> None:
        takes = (WALK, DANCE, BALANCE)
        columns = [[*self.stages(take), *self.beside_baselines(take)[:2]] for take in takes]
        names = ["Decoding", "Silhouettes", "Carving every frame (not in `track`)", "Tracker", "**`track`**"]
        names.append("Decoding alone, by OpenCV")
        rows = [[name, *map(str, costs)] for name, *costs in zip(names, *columns, strict=True)]
        wholes = {"Whole command": [self.whole_command(take)[1:] for take in takes]}
        if self.arguments.mediapipe:
            rows.append(["MediaPipe baseline", *(f"{self.beside_baselines(take)[2][0]:.0f}" for take in takes)])
            wholes["The baseline's whole command"] = [self.beside_baselines(take)[2][1:] for take in takes]
        for name, figures in wholes.items():
            rows.append([name, *(f"{cpu:.1f} s ({wall:.1f} s), {peak:.0f} MB" for cpu, wall, peak in figures)])
        print_table(["CPU (wall) ms per frame set", *(f"`{take.name}`" for take in takes)], rows)

    def baseline(self) -> Iterator[Row]:
        for take in (WALK, DANCE) if self.arguments.mediapipe else ():
            ours, _, baseline = self.beside_baselines(take)
            yield f"CPU against the baseline, `{take.name}`", f"1/{baseline[0] / ours.cpu_ms:.1f}"
        ours, decoding, _ = self.beside_baselines(BALANCE)
        yield "CPU against decoding alone, `balance`", f"{ours.cpu_ms / decoding.cpu_ms:.2f} x"

    def mog2(self) -> Iterator[Row]:
        def scored(method: Callable) -> tuple[float, float]:
            score = silhouettes.score(WALK, method)
            return score.cpu_ms, score.iou

        (ms, iou), (baseline_ms, baseline_iou) = self.in_turn(
            partial(scored, silhouettes.ours), partial(scored, silhouettes.mog2)
        )
        result = f"{baseline_ms / ms:.1f} x ({ms:.2f} against {baseline_ms:.1f} ms)"
        yield "Silhouettes against MOG2", f"{result}; IoU {iou - baseline_iou:+.3f}"

    def carving(self) -> Iterator[Row]:
        recording, settings, costs = open_recording(WALK, masks=True), Settings(), []
        seen = pipeline.observations(recording, settings, hull=False)
        masks = [[view.mask for view in observation.views] for observation in islice(seen, 0, None, 4)]
        volumes = [Volume((-half, -half, 0.0), (half, half, 2.0)) for half in (2.0, 2.0 * 10**0.5)]
        for volume in volumes:
            carver, watch = Carver(Rig(recording.rig.cameras, volume), settings.carver), Stopwatch()
            carver.carve(masks[0])
            with watch:
                for views in masks * 5:
                    carver.carve(views)
            costs.append(watch.each(5 * len(masks)).cpu_ms)
        if self.arguments.open3d:
            cameras, path = recording.rig.cameras, self.work / "views.npz"
            poses = [np.vstack([np.column_stack([c.rotation, c.translation]), [0, 0, 0, 1]]) for c in cameras]
            box = [volumes[0].lower_m, volumes[0].upper_m]
            matrices = [camera.matrix for camera in cameras]
            np.savez(path, masks=masks[0], matrices=matrices, poses=poses, volume=box, voxel_m=settings.carver.voxel_m)
            baseline_ms = 1000 * float(output_of(self.arguments.open3d, HERE / "open3d_carving.py", path).split()[0])
            result = f"{baseline_ms / costs[0]:.0f} x ({costs[0]:.2f} against {baseline_ms:.0f} ms)"
            yield "Carving 4 x 4 x 2 m at 20 mm against Open3D", result
        lower, upper = np.array(recording.rig.volume.lower_m), np.array(recording.rig.volume.upper_m)
        growth = (upper - lower) * [1, 1, 0] * (10**0.5 - 1) / 2
        config = self.work / "large.yaml"
        config.write_text(json.dumps({"input": {"volume_m": [*(lower - growth), *(upper + growth)]}}))
        ratio = np.divide(*self.track_cpu_ms((WALK, "--config", config), (WALK,)))
        yield (
            "A volume ten times as large",
            f"`track` {ratio:.2f} x; carving {costs[1] / costs[0]:.2f} x",
        )

    def cores(self) -> Iterator[Row]:
        allowed = [str(core) for core in sorted(os.sched_getaffinity(0))]
        (_, one), (_, two) = self.in_turn(
            *(partial(self.track_once, WALK, cores=",".join(allowed[:count])) for count in (1, 2))
        )
        yield "Wall time on 2 cores against 1", f"{one / two:.2f} x faster ({two:.1f} against {one:.1f} ms)"

    def scaling(self) -> Iterator[Row]:
        def simulated(cameras: int, people: int) -> tuple[Path]:
            scene = Scene(seed=1, duration_s=4.0, cameras=cameras, people=people, motion="walk", start_pose=False)
            return (self.made(f"c{cameras}p{people}", lambda to: write_take(to, scene, masks=False)),)

        for name, counts, costs in (
            ("cameras", "4, 8, 16", self.track_cpu_ms(*(simulated(cameras, 1) for cameras in (4, 8, 16)))),
            ("people (6 cameras)", "1, 2, 4", self.track_cpu_ms(*(simulated(6, people) for people in (1, 2, 4)))),
        ):
            yield (
                f"{counts} {name}",
                f"{', '.join(f'{c:.1f}' for c in costs)} ms: {costs[2] / costs[0]:.1f} x for 4 x",
            )

    def length(self) -> Iterator[Row]:
        short, long = (self.made(f"laps{laps}", lambda to, laps=laps: to_and_fro(WALK, to, laps)) for laps in (1, 10))
        times = " against ".join(f"{cpu_ms:.1f}" for cpu_ms in self.track_cpu_ms((long,), (short,)))
        peaks = " against ".join(f"{self.whole_command(take)[3]:.0f}" for take in (long, short))
        yield "A take ten times as long", f"{times} ms; {peaks} MB"

    def start(self) -> Iterator[Row]:
        with tempfile.TemporaryDirectory() as empty_cache:
            first_frame_s = partial(self.first_frame_s, {"NUMBA_CACHE_DIR": empty_cache})
            cold_s, (warm_s,) = first_frame_s(), self.in_turn(first_frame_s)
        yield (
            "From the command to the first frame, cached; not cached",
            f"{warm_s:.1f} s; {cold_s:.0f} s",
        )

    def first_frame_s(self, environment: dict[str, str]) -> float:
        """`track` makes joints.csv when it has tracked the first frame."""
        shutil.rmtree(self.out, ignore_errors=True)
        start, command = time.perf_counter(), [*TRACK, str(WALK), "--out", str(self.out)]
        with subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.DEVNULL) as child:
            while not (self.out / "joints.csv").exists():
                if child.poll():
                    sys.exit("`track` failed.")
                time.sleep(0.01)
            return time.perf_counter() - start

    def made(self, name: str, make: Callable[[Path], object]) -> Path:
        """A take in the working folder, made unless an earlier run has left it there."""
        if not (self.work / name).exists():
            shutil.rmtree(self.work / "unfinished", ignore_errors=True)
            make(self.work / "unfinished")
            (self.work / "unfinished").rename(self.work / name)
        return self.work / name


def to_and_fro(take: Path, folder: Path, laps: int) -> None:
    """Copy a take, with its videos played forwards and backwards in turn, so that the motion never jumps."""
    shutil.copytree(take / "background", folder / "background", copy_function=shutil.copyfile)
    (folder / "background").chmod(0o755)
    shutil.copyfile(take / "calibration.toml", folder / "calibration.toml")
    (folder / "videos").mkdir()
    for path in (take / "videos").iterdir():
        footage = open_footage(path)
        images = [frame.pixels for frame in footage.frames()]
        with VideoWriter(folder / "videos" / path.name, footage.size, footage.frame_rate_hz) as video:
            for lap in range(laps):
                for image in images[:: -1 if lap % 2 else 1]:
                    video.write(image)


def main() -> None:
    measures = ["baseline", "mog2", "carving", "cores", "scaling", "length", "start"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--mediapipe", metavar="PYTHON", help="the Python of an environment with mediapipe")
    parser.add_argument("--open3d", metavar="PYTHON", help="the Python of an environment with open3d")
    parser.add_argument("--only", nargs="+", choices=["stages", *measures, "live"], help="default: all")
    parser.add_argument("--repeats", type=int, default=3, help="runs of each measure, of which the median counts")
    parser.add_argument("--work", type=Path, help="a folder that keeps the generated takes for the next run")
    arguments = parser.parse_args()
    chosen = arguments.only or ["stages", *measures, "live"]
    with tempfile.TemporaryDirectory() as temporary:
        benchmark = Benchmark(arguments, arguments.work or Path(temporary))
        benchmark.work.mkdir(parents=True, exist_ok=True)
        if "stages" in chosen:
            benchmark.print_stages()
        rows = [row for name in measures if name in chosen for row in getattr(benchmark, name)()]
        if rows:
            print_table(["Measure", "Measured"], rows)
    if "live" in chosen:
        if subprocess.run([sys.executable, "-c", "import rclpy"], capture_output=True).returncode:
            print("The live graph was not measured: this Python has no rclpy.")
        else:
            print(output_of(sys.executable, HERE / "live.py", "--only", "60hz"))


if __name__ == "__main__":
    main()
