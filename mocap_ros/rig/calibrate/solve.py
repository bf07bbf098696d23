"""From sightings of a board to a calibrated rig."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from mocap_ros.errors import MocapError
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.rig.calibrate.bundle import Bundle, adjust, view_of, with_view
from mocap_ros.rig.calibrate.floor import face_up, lies_on_floor
from mocap_ros.rig.calibrate.lenses import find_lens
from mocap_ros.rig.calibrate.placement import Pictures, place_cameras
from mocap_ros.rig.calibrate.survey import Survey
from mocap_ros.rig.camera import Camera

_OUTLIER_FACTOR, _OUTLIER_PX = 5.0, 0.5  # a sighting must exceed both: times the camera's usual error, and pixels
_MAX_FOCAL_DOUBT = 0.05
_log = logging.getLogger(__name__)


def calibrate(
    board: Board,
    survey: Survey,
    pictures: Pictures,
    lens_model: str = "pinhole",
    lenses: Mapping[str, Camera] | None = None,
    turns_deg: Mapping[str, int] | None = None,
) -> Bundle:
    """All cameras of the survey, in the first one's frame. Those in `lenses` keep the intrinsics given there."""
    lenses, cameras = lenses or {}, []
    if blind := [name for name, seen in survey.sightings.items() if not seen]:
        how = "of squares, not of corners" if board.dictionary else "where four squares meet"
        raise MocapError(
            f"No {board} was found in the footage of {', '.join(blind)}. Check the counts ({how}), "
            "and that the board is sharp and at least 10 pixels a square; or leave cameras out with --cameras."
        )
    for name, seen in survey.sightings.items():
        given = lenses.get(name)
        cameras.append(
            with_view(given, np.eye(4)) if given else find_lens(name, survey.sizes[name], lens_model, board, seen)
        )
    models = [None if camera.name in lenses else lens_model for camera in cameras]
    bundle = adjust(place_cameras(board, cameras, list(survey.sightings.values()), pictures, turns_deg or {}), models)
    bundle = adjust(_without_outliers(bundle), models)
    for camera, doubt in zip(bundle.cameras, bundle.focal_doubts, strict=True):
        if not doubt < _MAX_FOCAL_DOUBT:
            raise MocapError(
                f"The footage leaves the focal length of {camera.name} open by {doubt:.0%}. Film the board close to "
                "it, tilted by about 30 degrees in several directions, or give the lens with --intrinsics."
            )
    return bundle


def _without_outliers(bundle: Bundle) -> Bundle:
    kept = []
    for index, (camera, seen) in enumerate(zip(bundle.cameras, bundle.sightings, strict=True)):
        errors = {instant: float(each.mean()) for instant, each in bundle.errors_px(index).items()}
        limit = max(_OUTLIER_FACTOR * float(np.median(list(errors.values()))), _OUTLIER_PX)
        # A camera's few views in common with others are all that places it, however well its close-ups fit.
        shared = [errors[each] for each in seen if sum(each in other for other in bundle.sightings) > 1]
        limit = max(limit, 3 * float(np.median(shared))) if shared else limit
        kept.append({instant: each for instant, each in seen.items() if errors[instant] <= limit})
        if dropped := len(seen) - len(kept[-1]):
            _log.info("%s: left out %d of %d views that do not fit.", camera.name, dropped, len(seen))
    poses = {instant: pose for instant, pose in bundle.poses.items() if any(instant in seen for seen in kept)}
    return replace(bundle, sightings=kept, poses=poses)


def floor_instant(bundle: Bundle, candidates: Sequence[int]) -> int | None:
    """The first of `candidates` at which the board lies on the floor."""
    return next((each for each in candidates if each in bundle.poses and lies_on_floor(bundle, each)), None)


def on_floor(bundle: Bundle, instant: int, thickness_m: float = 0.0) -> Bundle:
    """The bundle in the world whose origin is on the floor under the middle of the board at `instant`.

    Its axes are the board's. A symmetric board is taken so that the first camera stands toward -y.
    """
    pose = face_up(bundle, instant)
    for camera, seen in zip(bundle.cameras, bundle.sightings, strict=True):
        if instant in seen and (camera.centre - pose[:3, 3]) @ pose[:3, 2] < 0:
            raise MocapError(f"{camera.name} sees the board on the floor as a mirror image. Turn its mirroring off.")
    pose[:3, 3] -= thickness_m * pose[:3, 2]
    quarter, count = np.array([[0, -1, 0, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]), len(bundle.board.turns)
    turned = [pose @ np.linalg.matrix_power(quarter, quarters) for quarters in range(0, 4, 4 // count)]
    world = min(turned, key=lambda each: (bundle.cameras[0].centre - each[:3, 3]) @ each[:3, 1])
    cameras = [with_view(camera, view_of(camera) @ world) for camera in bundle.cameras]
    poses = {each: np.linalg.solve(world, pose) for each, pose in bundle.poses.items()}
    return replace(bundle, cameras=cameras, poses=poses)
