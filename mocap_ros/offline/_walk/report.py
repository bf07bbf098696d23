"""What a walk gave, as a table, as advice and as pictures."""

import math
from collections.abc import Iterator, Sequence

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT
from mocap_ros.body.rotations import angle_between
from mocap_ros.offline._walk.keypoints import evenly
from mocap_ros.offline._walk.repair import Agreement
from mocap_ros.offline._walk.solve import Walk
from mocap_ros.rig.calibrate.quality import NOTABLE_DELAY_S, aligned, position_text
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.drawing import rig_png
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import Volume

_POOR_TURN_RAD, _POOR_TILT_RAD, _POOR_FOCAL = math.radians(0.4), math.radians(1.0), 0.03
_POOR_ERROR_M, _POOR_ERROR_PX = 0.0045, 1.0  # both must be exceeded
_COLUMNS, _TILE_PX = 3, 480
_LIMBS = ("knuckle", "wrist", "elbow", "shoulder", "hip", "knee", "ankle", "heel", "toe")
_LINES = [  # each with its colour, BGR
    ([KEYPOINT[f"left_{part}"] for part in _LIMBS], (255, 190, 0)),
    ([KEYPOINT[f"right_{part}"] for part in _LIMBS], (0, 140, 255)),
    *(([KEYPOINT[f"left_{part}"], KEYPOINT[f"right_{part}"]], (255, 255, 255)) for part in ("shoulder", "hip")),
    ([KEYPOINT[name] for name in ("left_ear", "nose", "right_ear")], (255, 255, 255)),
]


def table(walk: Walk, cameras: Sequence[Camera], given_delays_s: Sequence[float]) -> str:
    """A row for each of the walk's cameras, which stand where `cameras` do in the world that is written."""
    rows = [["camera", "frames", "error px", "+- deg", "+- mm", "focal px", "delay ms", "position m"]]
    columns = zip(cameras, walk.stations, walk.qualities, _delays_s(walk, given_delays_s), strict=True)
    for camera, station, each, delay_s in columns:
        doubt = "(given)" if station.lens_known else f"+- {each.focal_doubt * camera.focal_px:.0f}"
        pose = [f"{each.error_px:.2f}", f"{math.degrees(each.turn_doubt_rad):.2f}", f"{each.place_doubt_m * 1e3:.0f}"]
        lens_and_clock = [f"{camera.focal_px:.1f} {doubt}", str(round(delay_s * 1e3))]
        rows.append([camera.name, str(each.frames), *pose, *lens_and_clock, position_text(camera)])
    return aligned(rows)


def _delays_s(walk: Walk, given_s: Sequence[float]) -> list[float]:
    return [each.delay_s + given - given_s[0] for each, given in zip(walk.stations, given_s, strict=True)]


def advice(walk: Walk, given_delays_s: Sequence[float], is_live: bool) -> Iterator[str]:
    """What a user should know or do. A walk `is_live` if it was recorded from a rig file."""
    names = [each.camera.name for each in walk.stations]
    for name, each in zip(names, walk.qualities, strict=True):
        if each.turn_doubt_rad > _POOR_TURN_RAD or each.focal_doubt > _POOR_FOCAL:
            lens = ", or give the lenses with --intrinsics" if each.focal_doubt else ""
            yield f"{name} is only roughly known. Walk longer and over more of its picture{lens}."
        if each.error_m > _POOR_ERROR_M and each.error_px > _POOR_ERROR_PX:
            yield f"{name} fits poorly ({each.error_px:.1f} px). Check its lens, and its position and delay above."
    if walk.tilt_doubt_rad > _POOR_TILT_RAD and not walk.repair:
        yield (
            f"The floor's tilt is known only to {math.degrees(walk.tilt_doubt_rad):.1f} degrees, since the steps cover "
            "little of it. Walk over more of the floor."
        )
    if walk.repair and walk.repair.is_rough:
        yield (
            "The cameras that were kept agree with the walk only roughly, and none stands out. To place them all "
            "anew, give their calibration as --intrinsics, with --stature-m."
        )
    late_s = {each.camera.name: each.delay_s for each in walk.stations if abs(each.delay_s) > NOTABLE_DELAY_S}
    if late_s and is_live:
        offsets = ", ".join(f"{-delay_s:.3f} for {name}" for name, delay_s in late_s.items())
        yield f"The cameras are out of step. If they always are, add to offset_s in the rig file: {offsets}."
    elif late_s:
        delays = ", ".join(f"{n}={s:.3f}" for n, s in zip(names[1:], _delays_s(walk, given_delays_s)[1:], strict=True))
        yield f"The cameras are out of step. To track footage that has the same delays, set input.delays_s: '{delays}'"


def moves(repair: Agreement, earlier: Sequence[Camera], cameras: Sequence[Camera]) -> Iterator[str]:
    """How a repair's `cameras` differ from the `earlier` ones."""
    if len(repair.kept) == len(cameras):
        yield "No camera has moved."
    elif not repair.kept:
        yield "No two cameras agree with the earlier calibration: its world is kept by their positions alone."
    unit_m = 10.0 ** round(-math.log10(repair.to_earlier.scale))
    for c, (old, new) in enumerate(zip(earlier, cameras, strict=True)):
        if c not in repair.kept:
            turn_deg = math.degrees(angle_between(old.rotation, new.rotation))
            shift_mm = math.dist(old.centre, new.centre) * unit_m * 1e3
            yield f"{new.name} {'moved' if repair.kept else 'differs'} by {turn_deg:.2f} degrees and {shift_mm:.0f} mm."


def rig_picture(walk: Walk) -> bytes:
    """A PNG of the rig and the walk, from above and from the side."""
    lower, upper = (tuple(each(walk.keypoints, axis=(0, 1)).tolist()) for each in (np.min, np.max))
    rig = Rig.from_cameras([each.camera for each in walk.stations], Volume(lower, upper))
    return rig_png(rig, walk.keypoints[:, [KEYPOINT["left_hip"], KEYPOINT["right_hip"]]].mean(axis=1))


def views_picture(walk: Walk) -> bytes:
    """A JPEG with a row for each camera: the one skeleton that all share, and a grid of metres on the floor."""
    rows = []
    for c, station in enumerate(walk.stations):
        seen = np.flatnonzero([c in each.glimpses for each in walk.instants])
        chosen = evenly(seen, 2 * _COLUMNS + 1)[1::2]
        rows.append(
            np.hstack([_tile(station.camera, walk.instants[i].glimpses[c].jpeg, walk.keypoints[i]) for i in chosen])
        )
    width = max(row.shape[1] for row in rows)
    rows = [np.pad(row, ((0, 0), (0, width - row.shape[1]), (0, 0))) for row in rows]
    return cv2.imencode(".jpg", np.vstack(rows))[1].tobytes()


def _tile(camera: Camera, jpeg: Array, keypoints: Array) -> Array:
    zoom = _TILE_PX / max(camera.size)
    shown = camera.resized((round(zoom * camera.size[0]), round(zoom * camera.size[1])))
    picture = cv2.resize(np.asarray(cv2.imdecode(jpeg, cv2.IMREAD_COLOR)), shown.size, interpolation=cv2.INTER_AREA)
    grid = np.stack(np.broadcast_arrays(np.arange(-2, 3)[:, None], np.linspace(-2, 2, 41), 0), axis=-1)
    lines = [(line, (0, 200, 0)) for line in (*grid, *grid[..., [1, 0, 2]])]
    for line, colour in [*lines, *((keypoints[chain], colour) for chain, colour in _LINES)]:
        pixels = shown.project(line)
        pixels = pixels[(np.abs(pixels) < 1e4).all(axis=1)]
        cv2.polylines(picture, [np.rint(16 * pixels).astype(np.int32)], False, colour, 1, cv2.LINE_AA, 4)
    cv2.putText(picture, camera.name, (8, 22), cv2.FONT_HERSHEY_SIMPLEX, 0.6, (0, 0, 255), 2)
    return picture
