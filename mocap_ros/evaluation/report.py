"""A result's figures as report.json, and as report.html: one page that needs no other file and no network."""

import html
import json
import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from mocap_ros import __version__
from mocap_ros._text import read_json, write_text
from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.errors import MocapError
from mocap_ros.evaluation._digest import DOUBTFUL, MAX_POSES, Digest
from mocap_ros.evaluation._playback import compared_playback, rated_playback
from mocap_ros.evaluation._record import RunRecord
from mocap_ros.evaluation.comparison import Comparison, compare
from mocap_ros.evaluation.metrics import LIMB_JOINTS
from mocap_ros.evaluation.motion import Motion
from mocap_ros.rig.camera import Camera
from mocap_ros.settings.input import InputSettings

VERSION = 1
JSON_NAME, PAGE_NAME = "report.json", "report.html"
MAX_PAGE_POSES = MAX_POSES
MAX_PAGE_PEOPLE = 40  # those who were tracked longest
MAX_PAGE_BYTES = 9_500_000
# The lowest and the highest good value of each figure.
GOOD = {
    "fit": (0.9, 1.0),
    "confidence": (0.75, 1.0),
    "doubtful": (0.0, 0.05),
    "stature_m": (1.3, 2.15),
    "agreement": (0.85, 1.0),
    "trust": (0.9, 1.0),
    "delay_s": (-0.02, 0.02),
    "turn_deg": (0.0, 0.5),
}
_ASSETS = Path(__file__).parent / "page"
_SCRIPTS = ("data.js", "scene.js", "chart.js", "footage.js", "trust.js", "report.js")
_DATA_START = '<script id="data" type="application/json">'


@dataclass(frozen=True, eq=False)
class RunSummary:
    """How a result was made. `last_time_s` is the time of the recording's last frame, where that is known.

    `recording` holds what an export needs to know of it: `path`, `masks`, `frame_rate_hz` and `start_ns`.
    `settings` are those with which it was read in the end.
    """

    method: str
    frame_sets: int
    wall_s: float
    cpu_s: float | None = None
    cameras: Sequence[Camera] = ()
    last_time_s: float | None = None
    recording: dict[str, Any] | None = None
    settings: InputSettings = field(default_factory=InputSettings)
    warnings: Sequence[str] = ()
    record: RunRecord | None = None


def write_report(
    out_dir: Path | str,
    result: Motion,
    truth: Motion | Comparison | None = None,
    run: RunSummary | None = None,
    pictures: bool = True,
) -> Path:
    """Write both files, and return the page's path.

    With `truth`, or a comparison already made, they hold the errors; without, the tracker's own fit. Without `run`,
    the speed, the warnings and the `pictures` are those of the report beside the result's file, if there is one.
    """
    comparison = compare(result, truth) if isinstance(truth, Motion) else truth
    _write(Path(out_dir), [result], run, pictures, (result, comparison) if comparison else None)
    return Path(out_dir) / PAGE_NAME


def write_report_in_pieces(
    out_dir: Path | str, pieces: Iterable[Motion], run: RunSummary | None = None, pictures: bool = True
) -> dict[str, Any]:
    """As `write_report` without truth, of a result that comes in pieces. Returns what report.json holds."""
    return _write(Path(out_dir), pieces, run, pictures, None)


def _write(
    out_dir: Path,
    pieces: Iterable[Motion],
    run: RunSummary | None,
    pictures: bool,
    compared: tuple[Motion, Comparison] | None,
) -> dict[str, Any]:
    record = run.record if run and pictures else None
    film = record.film.shots if record and record.film else []
    stills = record.stills.shots() if record and record.stills else []
    digest = Digest(pieces, [shot[0] for shot in film] + [shot[0] for shot in stills])
    comparison, stored = compared and compared[1], {} if run else _stored_figures(digest.name)
    run_figures = _run_figures(run) if run else stored.get("run")
    cameras = run_figures.get("cameras", []) if run_figures else []
    figures: dict[str, Any] = {
        "format_version": VERSION,
        "mocap_ros": __version__,
        "warnings": [*run.warnings, *_result_warnings(digest, cameras)] if run else stored.get("warnings"),
        "corrections": [f"{each['name']}: {text}" for each in cameras for text in each.get("corrections", ())],
        "result": digest.name,
        "truth": comparison.truth.name if comparison else None,
        "run": run_figures,
        "people": digest.people(),
        "tracked_frames": digest.tracked_frames,
        "good": GOOD,
        "errors": comparison.statistics.summary() if comparison else None,
        "visits": _visit_figures(comparison) if comparison else [],
        "notes": [*digest.notes, *(comparison.notes if comparison else ())],
    }
    footage = _stored_footage(digest.name) if stored and pictures else _footage(digest, film, stills)
    longest = sorted(figures["people"], key=lambda person: -person["frames"])[:MAX_PAGE_PEOPLE]
    ids = sorted(person["id"] for person in longest)
    pictured_s = [shot["time_s"] for shot in footage["film"]]
    shown = {
        "people": [person for person in figures["people"] if person["id"] in ids],
        "people_count": len(figures["people"]),
        "doubts": {"below": DOUBTFUL, "bin_s": digest.bin_s, "people": {key: digest.doubts(key) for key in ids}},
        "playback": compared_playback(*compared) if compared else rated_playback(digest, ids, pictured_s),
        "footage": footage,
    }
    write_text(out_dir / JSON_NAME, json.dumps(figures, indent=2, allow_nan=False) + "\n")
    while len(page := _page(figures | shown)) > MAX_PAGE_BYTES and len(footage["film"]) > 1:  # a crowd is drawn on it
        footage["film"] = footage["film"][::2]
    write_text(out_dir / PAGE_NAME, page)
    return figures


def stored_run(result: Motion) -> dict[str, Any] | None:
    """The `run` of the report.json beside the result's joints.csv; None if there is none that can be read."""
    return _stored_figures(result.name).get("run")


def _stored_figures(result_name: str) -> dict[str, Any]:
    if Path(result_name).name != "joints.csv":
        return {}
    with suppress(MocapError, LookupError, TypeError, ValueError, AttributeError):
        stored = read_json(Path(result_name).with_name(JSON_NAME))
        run, warnings = stored["run"], stored.get("warnings")
        json.dumps(run, allow_nan=False)
        numbers = [run["frame_sets"], run["wall_s"], run["cpu_s"] or 0, run["last_time_s"] or 0]
        texts = [text for each in run.get("cameras", ()) for text in (each["name"], *each.get("corrections", ()))]
        known = stored["format_version"] == VERSION and all(isinstance(value, int | float) for value in numbers)
        if known and all(isinstance(text, str) for text in (*texts, *(warnings or ()))):
            return {"run": dict(run), "warnings": None if warnings is None else list(warnings)}
    return {}


def _stored_footage(result_name: str) -> dict[str, Any]:
    """The pictures of the page beside a result, which could not be taken again without decoding."""
    with suppress(OSError, LookupError, TypeError, ValueError, RecursionError):
        with Path(result_name).with_name(PAGE_NAME).open(encoding="utf-8") as file:
            text = file.read(2 * MAX_PAGE_BYTES).partition(_DATA_START)[2].partition("</script>")[0]
        footage = json.loads(text)["footage"]
        json.dumps(footage, allow_nan=False)
        if all(math.isfinite(shot["time_s"]) for kind in ("film", "stills") for shot in footage[kind]):
            return dict(footage)
    return {"film": [], "stills": []}


def _footage(digest: Digest, film: Sequence[Any], stills: Sequence[Any]) -> dict[str, Any]:
    """The pictures, with the people of the result as it is stored: a second pass may have moved them."""

    def shot(time_s: float, pictures: Sequence[Any]) -> dict[str, Any]:
        people = {key: points for key, (points, _) in digest.pictured[time_s].items()}
        return {"time_s": round(time_s, 4), "pictures": [picture.drawn(people) for picture in pictures]}

    def still(time_s: float, person_id: int, pictures: Sequence[Any]) -> dict[str, Any]:
        found = digest.pictured[time_s].get(person_id)
        confidence = np.nan_to_num(found[1], nan=np.inf) if found else np.array([np.inf])
        weakest = {"joint": JOINT_NAMES[confidence.argmin()], "confidence": _number(confidence.min())}
        return shot(time_s, pictures) | {"person": int(person_id), **weakest}

    return {"film": [shot(*each) for each in film], "stills": [still(*each) for each in stills]}


def _result_warnings(digest: Digest, cameras: Sequence[dict[str, Any]]) -> list[str]:
    if not digest.tracked_frames:
        return ["Nobody was found. `mocap-ros check` on the same source may say why."]
    return [
        f"Only {camera['agreement']:.0%} of the skeleton lies on the silhouettes of {camera['name']}. Something hides "
        "the people from it, or its silhouettes, its calibration or the result are wrong."
        for camera in cameras
        if camera.get("agreement") is not None and camera["agreement"] < GOOD["agreement"][0]
    ]


def _run_figures(run: RunSummary) -> dict[str, Any]:
    names = [camera.name for camera in run.cameras]
    cameras = [
        {"name": camera.name, "centre_m": camera.centre.round(4).tolist(), "axes": camera.rotation.round(4).tolist()}
        | (run.record.camera_figures(camera.name, names, run.settings) if run.record else {})
        for camera in run.cameras
    ]
    return {
        "method": run.method,
        "recording": run.recording,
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


def _page(data: dict[str, Any]) -> str:
    parts = {
        "title": html.escape(data["result"] or "Result"),
        "style": (_ASSETS / "report.css").read_text(encoding="utf-8"),
        # Without "<", no file name or label can end the element that holds the data.
        "data": json.dumps(data, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c"),
        "script": "\n".join((_ASSETS / name).read_text(encoding="utf-8") for name in _SCRIPTS),
    }
    return re.sub(r"\{\{(\w+)\}\}", lambda slot: parts[slot[1]], (_ASSETS / "report.html").read_text(encoding="utf-8"))
