"""A result's figures as report.json, and as report.html: one page that needs no other file and no network."""

import base64
import html
import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from mocap_ros import __version__
from mocap_ros._text import read_json, write_text
from mocap_ros.arrays import Array
from mocap_ros.body.angles import ANGLE_JOINTS, ANGLE_NAMES, joint_angles_deg
from mocap_ros.body.joints import BONES, JOINT_NAMES
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.comparison import SAME_FRAME_S, Comparison, compare
from mocap_ros.evaluation.metrics import LIMB_JOINTS, comparable_frames
from mocap_ros.evaluation.motion import Motion, Track, usual_step_s
from mocap_ros.rig.camera import Camera

VERSION = 1
JSON_NAME, PAGE_NAME = "report.json", "report.html"
MAX_PAGE_POSES = 20_000  # about 8 MB; a longer result is shown at a lower rate
_ASSETS = Path(__file__).parent / "page"
_SCRIPTS = ("data.js", "scene.js", "chart.js", "report.js")


@dataclass(frozen=True, eq=False)
class RunSummary:
    """How a result was made. `last_time_s` is the time of the recording's last frame, where that is known."""

    method: str
    frame_sets: int
    wall_s: float
    cpu_s: float | None = None
    cameras: Sequence[Camera] = ()
    last_time_s: float | None = None


def write_report(
    out_dir: Path | str, result: Motion, truth: Motion | Comparison | None = None, run: RunSummary | None = None
) -> Path:
    """Write both files, and return the page's path.

    With `truth`, or a comparison already made, they hold the errors; without, the tracker's own fit. Without
    `run`, the speed is that of the report beside the result's file, if there is one.
    """
    comparison = compare(result, truth) if isinstance(truth, Motion) else truth
    figures = {
        "format_version": VERSION,
        "mocap_ros": __version__,
        "result": result.name,
        "truth": comparison.truth.name if comparison else None,
        "run": _run_figures(run) if run else stored_run(result),
        "people": [_person_figures(person_id, track) for person_id, track in result.tracks.items()],
        "tracked_frames": len(result.times_s),
        "errors": comparison.statistics.summary() if comparison else None,
        "visits": _visit_figures(comparison) if comparison else [],
        "notes": [*result.notes, *(comparison.notes if comparison else ())],
    }
    write_text(Path(out_dir) / JSON_NAME, json.dumps(figures, indent=2, allow_nan=False) + "\n")
    write_text(Path(out_dir) / PAGE_NAME, _page({**figures, "playback": _playback(result, comparison)}))
    return Path(out_dir) / PAGE_NAME


def stored_run(result: Motion) -> dict[str, Any] | None:
    """The `run` of the report.json beside the result's joints.csv; None if there is none that can be read."""
    if Path(result.name).name != "joints.csv":
        return None
    try:
        stored = read_json(Path(result.name).with_name(JSON_NAME))
        run = stored["run"]
        json.dumps(run, allow_nan=False)
        numbers = [run["frame_sets"], run["wall_s"], run["cpu_s"] or 0, run["last_time_s"] or 0]
        known = stored["format_version"] == VERSION and all(isinstance(value, int | float) for value in numbers)
    except (MocapError, LookupError, TypeError, ValueError):
        return None
    return dict(run) if known else None


def _run_figures(run: RunSummary) -> dict[str, Any]:
    cameras = [
        {"name": camera.name, "centre_m": camera.centre.round(4).tolist(), "axes": camera.rotation.round(4).tolist()}
        for camera in run.cameras
    ]
    return {
        "method": run.method,
        "frame_sets": int(run.frame_sets),
        "last_time_s": _number(run.last_time_s),
        "wall_s": _number(run.wall_s),
        "cpu_s": _number(run.cpu_s),
        "cameras": cameras,
    }


def _number(value: float | None) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None


def _mean(values: Array | None, scale: float = 1.0) -> float | None:
    known = np.empty(0) if values is None else values[np.isfinite(values)]
    return scale * float(known.mean()) if len(known) else None


def _person_figures(person_id: int, track: Track) -> dict[str, Any]:
    lengths = {
        JOINT_NAMES[end]: np.linalg.norm(track.joints[:, end] - track.joints[:, start], axis=1) for start, end in BONES
    }
    confidence = np.full(track.joints.shape[:2], np.nan) if track.confidence is None else track.confidence
    return {
        "id": int(person_id),
        "frames": len(track.times_s),
        "first_s": float(track.times_s[0]),
        "last_s": float(track.times_s[-1]),
        "fit": _mean(track.fit),
        "confidence": {name: _mean(confidence[:, index]) for index, name in enumerate(JOINT_NAMES)},
        "distance_to_parent_mm": {name: _mean(values, 1000) for name, values in lengths.items()},
    }


def _visit_figures(comparison: Comparison) -> list[dict[str, Any]]:
    return [
        {
            "truth_id": visit.match.truth_id,
            "person_id": visit.match.person_id,
            "first_s": visit.first_s,
            "scored_from_s": float(visit.times_s[0]),
            "last_s": float(visit.times_s[-1]),
            "mpjpe_mm": _mean(visit.match.errors.position_m[:, LIMB_JOINTS], 1000),
        }
        for visit in comparison.visits
    ]


def _playback(result: Motion, comparison: Comparison | None) -> dict[str, Any]:
    """Everybody's joints and angles on one time line."""
    truth = comparison.truth if comparison else Motion()
    ends = [float(time) for motion in (result, truth) for time in (*motion.times_s[:1], *motion.times_s[-1:])]
    times = np.empty(0)
    if ends:
        times = (result if len(result.times_s) > 1 or not truth.tracks else truth).frame_times(min(ends), max(ends))
    tolerance_s = min(SAME_FRAME_S, usual_step_s(times) / 4 or SAME_FRAME_S)
    poses = sum(len(_span(times, track)) for motion in (result, truth) for track in motion.tracks.values())
    stride = max(1, math.ceil(max(poses, len(times)) / MAX_PAGE_POSES))
    times = times[::stride]
    seen = [np.isfinite(track.joints).any(axis=(0, 2)) for track in truth.tracks.values()]
    known = np.any(seen, axis=0) if seen else None
    return {
        "joints": JOINT_NAMES,
        "bones": BONES,
        "limb_joints": LIMB_JOINTS,
        "angles": list(zip(ANGLE_NAMES, ANGLE_JOINTS, strict=True)),
        "stride": stride,
        "times_s": times.round(4).tolist(),
        "people": [_series(key, track, times, tolerance_s, known) for key, track in result.tracks.items()],
        "truth": [_series(key, track, times, tolerance_s, known) for key, track in truth.tracks.items()],
    }


def _span(times_s: Array, track: Track) -> range:
    return range(*np.searchsorted(times_s, [track.times_s[0] - SAME_FRAME_S, track.times_s[-1] + SAME_FRAME_S]))


def _series(person_id: int, track: Track, times_s: Array, tolerance_s: float, known: Array | None) -> dict[str, Any]:
    """A track's part of the time line. `known` (15,) says which joints the truth has, if there is one."""
    span = _span(times_s, track)
    frames = track.frames_at(times_s[span], tolerance_s)

    def sampled(values: Array) -> Array:
        return np.where((frames >= 0).reshape(-1, *[1] * (values.ndim - 1)), values[frames], np.nan)

    joints = sampled(track.joints)
    angles = joint_angles_deg(sampled(track.orientations)) if known is None else _compared_angles(joints, known)
    columns = {"joints": joints, "angles": angles}
    if known is None and track.fit is not None and track.confidence is not None:
        columns |= {"fit": sampled(track.fit), "confidence": sampled(track.confidence)}
    packed = {name: base64.b64encode(values.astype("<f4").tobytes()).decode() for name, values in columns.items()}
    return {"id": int(person_id), "first": span.start, **packed}


def _compared_angles(joints: Array, known: Array) -> Array:
    """Angles from positions, on both sides alike; NaN for those that positions would always make zero."""
    hidden = ["trunk_flexion", "trunk_right_bend", "neck_left_rotation"]
    if not known[LIMB_JOINTS].reshape(4, 3)[:, 0].all():  # a shoulder or hip is missing, so the trunk is upright
        hidden += ["pelvis_anterior_tilt", "pelvis_right_obliquity"]
    return np.where(np.isin(ANGLE_NAMES, hidden), np.nan, joint_angles_deg(comparable_frames(joints, known)))


def _page(data: dict[str, Any]) -> str:
    parts = {
        "title": html.escape(data["result"] or "Result"),
        "style": (_ASSETS / "report.css").read_text(encoding="utf-8"),
        # Without "<", no file name or label can end the element that holds the data.
        "data": json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        "script": "\n".join((_ASSETS / name).read_text(encoding="utf-8") for name in _SCRIPTS),
    }
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], (_ASSETS / "report.html").read_text(encoding="utf-8"))
