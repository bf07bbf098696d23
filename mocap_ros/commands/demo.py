"""`mocap-ros demo`: the virtual rig through the whole ROS graph, ending with the errors, a video and a report."""

import argparse
import logging
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path

from mocap_ros.commands import track
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.comparison import compare
from mocap_ros.evaluation.report import write_report
from mocap_ros.formats.export.video import write_overlay_video
from mocap_ros.formats.joints_csv import FILE_NAME, read_joints
from mocap_ros.formats.source import open_recording
from mocap_ros.methods.registry import tracker_class
from mocap_ros.nodes.environment import keep_to_this_computer, missing_ros_packages
from mocap_ros.nodes.local import run_graph
from mocap_ros.nodes.wiring import Request, wire
from mocap_ros.settings import METHODS, Settings
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.stage import Stage
from mocap_ros.simulation.take import write_take
from mocap_ros.vision.silhouette import SilhouetteExtractor

_REMINDER_S = 5.0
_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags."""
    parser.add_argument("--out", metavar="DIR", type=Path, help="a new folder for the results (default: in /tmp)")
    parser.add_argument("--method", choices=METHODS, default=METHODS[0], help="the tracker (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=Scene.seed, help="chooses the person and the room")
    parser.add_argument("--seconds", type=float, default=Scene.duration_s, help="the take's length")


def run(arguments: argparse.Namespace) -> None:
    """Film, track and report."""
    scene = Scene(seed=arguments.seed, duration_s=arguments.seconds)
    out = arguments.out or Path(tempfile.mkdtemp(prefix="mocap_ros_demo_"))
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise MocapError(f"{out} exists and is not an empty folder. Remove it, or choose another --out.")
    take = out / "take"
    _log.info("Filming a virtual person with %d cameras.", scene.cameras)
    with _compiling_meanwhile(arguments.method):
        truth = write_take(take, scene, masks=False).truth
        SilhouetteExtractor(Settings().silhouette).warm_up()
    recording = open_recording(take)
    if missing := missing_ros_packages():
        _log.warning("There is no ROS 2 here (%s is missing), so the demo runs the offline pipeline.", missing[0])
        _track_offline(take, arguments.method, out)
    else:
        _track_over_ros(take, arguments.method, out)
    result = read_joints(out)
    comparison = compare(result, truth)
    write_overlay_video(out / "joints.mp4", recording, result, truth)
    report = write_report(out, result, comparison)
    print(comparison.statistics.table())
    print(f"\nJoints:        {out / FILE_NAME}\nReport:        {report}\nOverlay video: {out / 'joints.mp4'}")


@contextmanager
def _compiling_meanwhile(method: str) -> Iterator[None]:
    """Fill the cache of the tracker's kernels on another core, since compiling is most of a first run."""
    command = [sys.executable, "-c", f"from {__name__} import _warm_up; _warm_up({method!r})"]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as child:
        try:
            yield
            started_s = time.monotonic()
            while not _has_ended(child, _REMINDER_S):
                _log.info("Still compiling the tracker's kernels (%.0f s).", time.monotonic() - started_s)
        finally:
            child.kill()


def _has_ended(child: subprocess.Popen[bytes], patience_s: float) -> bool:
    with suppress(subprocess.TimeoutExpired):
        child.wait(patience_s)
    return child.returncode is not None


def _warm_up(method: str) -> None:
    tracker_class(method)(Stage.of(Scene()).rig, Settings()).warm_up()


def _track_over_ros(take: Path, method: str, out: Path) -> None:
    _log.info("Playing the take through the ROS graph, on this computer only.")
    keep_to_this_computer()
    # In lock-step a slow computer takes longer, and gives the same result.
    graph = wire(Request(str(take), method=method, lock_step=True, truth=str(take / "truth.csv"), out=str(out)))
    next(spec for spec in graph.nodes if spec.kind == "evaluator").parameters["log_report"] = False
    if not run_graph(graph):
        raise KeyboardInterrupt


def _track_offline(take: Path, method: str, out: Path) -> None:
    track.add_arguments(parser := argparse.ArgumentParser())
    with redirect_stdout(None):
        track.run(parser.parse_args([f"--out={out}", f"--method={method}", "--", str(take)]))
