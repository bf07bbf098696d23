"""From footage of a walk to a calibrated rig."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT
from mocap_ros.errors import MocapError
from mocap_ros.formats.board_footage import BoardFootage
from mocap_ros.offline._walk import labels, world
from mocap_ros.offline._walk.cameras import Similarity, Station
from mocap_ros.offline._walk.contours import ContourBundle, Equations
from mocap_ros.offline._walk.joining import join, leaving_out
from mocap_ros.offline._walk.keypoints import Sightlines, Witness, common_times
from mocap_ros.offline._walk.outlines import Instant, look_again
from mocap_ros.offline._walk.quality import Quality, assess
from mocap_ros.offline._walk.repair import Agreement, unmoved
from mocap_ros.offline._walk.watching import Track, watch
from mocap_ros.progress import with_progress
from mocap_ros.rig.camera import Camera
from mocap_ros.vision._network import PoseNetwork

STATURES_M = 0.8, 2.3
_SCALES_M = (0.08, 0.06, 0.04, *[0.025] * 5)
_SHORTEST_WALK_S, _LEAST_MOVEMENT = 1.0, 0.25  # the second in `Track.sizes_px`
_FEWEST_FRAMES = 12
_LARGEST_TURN_DOUBT_RAD, _LARGEST_FOCAL_DOUBT = math.radians(1.0), 0.06
_LARGEST_ERROR_M, _LARGEST_ERROR_PX = 0.009, 1.5  # both must be exceeded; good rigs have 2 to 4 mm
_RIVAL_SHARE = 0.4
_ANKLES = [KEYPOINT["left_ankle"], KEYPOINT["right_ankle"]]
_WALK_MORE = "Walk for ten seconds all over the floor that the cameras share, with turns, and with all of you in view"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Baseline:
    """A measured distance between two cameras, by their numbers."""

    first: int
    second: int
    distance_m: float


@dataclass(frozen=True, eq=False)
class Walk:
    """A rig on the floor, in metres, and the body's `keypoints` (N, keypoints, 3) at the `instants` that gave it."""

    stations: list[Station]
    qualities: list[Quality]
    instants: Sequence[Instant]
    keypoints: Array
    stature_m: float
    tilt_doubt_rad: float
    repair: Agreement | None = None


def calibrate_by_walk(
    footage: BoardFootage,
    network: PoseNetwork,
    lenses: Mapping[str, Camera],
    stature_m: float | None = None,
    baseline: Baseline | None = None,
    repairing: bool = False,
) -> Walk:
    """The rig of the footage. Cameras in `lenses` keep their intrinsics; if `repairing`, those are the earlier rig."""
    stations = [
        Station(replace(lenses[name], rotation=np.eye(3), translation=np.zeros(3)))
        if name in lenses
        else Station.with_unknown_lens(name, footage.size(name))
        for name in footage.names
    ]
    tracks = watch(footage, network)
    _require_a_walker(footage.names, tracks)
    witnesses = _upright(join(stations, tracks, [footage.clock(name)[-1] for name in footage.names]), stature_m)
    instants = look_again(footage, network, witnesses)
    _require_frames(footage.names, instants, with_feet=not repairing)
    bundle = ContourBundle([each.station for each in witnesses], instants)
    qualities = assess(bundle, _adjusted(bundle, _SCALES_M))
    _require_certainty(footage.names, qualities)
    if stature_m and sum(labels.has_company(each, _RIVAL_SHARE) for each in tracks) > 1:
        _log.warning(
            "Somebody else moves too. If the skeleton in the picture of the views is on them, the scale is wrong: "
            "give their height, or --distance-m."
        )
    walk, floor = _on_floor(bundle, qualities, stature_m, baseline)
    return _repaired(walk, bundle, floor, [lenses[name] for name in footage.names]) if repairing else walk


def _upright(witnesses: Sequence[Witness], stature_m: float | None) -> list[Witness]:
    change = world.roughly_upright(Sightlines(witnesses, common_times(witnesses, 100)).points(), stature_m)
    stations = change.stations([each.station for each in witnesses])
    return [Witness(station, each.track) for station, each in zip(stations, witnesses, strict=True)]


def _adjusted(bundle: ContourBundle, scales_m: Sequence[float], fixed: Sequence[int] = (0,)) -> Equations:
    with with_progress(scales_m, "contours", len(scales_m)) as steps:
        for scale_m in steps:
            equations = bundle.step(scale_m, fixed)
    return equations


def _on_floor(
    bundle: ContourBundle, qualities: list[Quality], stature_m: float | None, baseline: Baseline | None
) -> tuple[Walk, Similarity]:
    centres, measured_m = [each.camera.centre for each in bundle.stations], world.measured_stature_m(bundle.shape)
    scale = (stature_m or measured_m) / measured_m
    if baseline:
        scale = baseline.distance_m / math.dist(centres[baseline.first], centres[baseline.second])
        if not STATURES_M[0] <= scale * measured_m <= STATURES_M[1]:
            raise MocapError(
                f"With --distance-m the person would be {scale * measured_m:.2f} m tall. Check the two cameras' names, "
                "and that the distance is in metres."
            )
    spheres, keypoints = bundle.bodies()
    standing = _with_feet(bundle.instants)
    floor, doubt_rad = world.on_floor(spheres[standing] if standing.any() else spheres, centres[0], scale)
    qualities = [replace(each, place_doubt_m=scale * each.place_doubt_m) for each in qualities]
    stations, keypoints = floor.stations(bundle.stations), floor.points(keypoints)
    return Walk(stations, qualities, bundle.instants, keypoints, scale * measured_m, doubt_rad), floor


def _repaired(walk: Walk, bundle: ContourBundle, floor: Similarity, earlier: Sequence[Camera]) -> Walk:
    """The walk with the cameras that have not moved put back exactly, and the others fitted to them."""
    cameras, points = [each.camera for each in walk.stations], walk.keypoints.reshape(-1, 3)
    kept, to_earlier, _ = agreement = unmoved(earlier, cameras, walk.qualities, points)
    for c in kept:
        bundle.stations[c] = replace(bundle.stations[c], camera=floor.then(to_earlier).inverse.camera(earlier[c]))
    if kept:
        _adjusted(bundle, _SCALES_M[-3:], kept)
    stations, keypoints = floor.stations(bundle.stations), floor.points(bundle.bodies()[1])
    return replace(walk, stations=stations, keypoints=keypoints, repair=agreement)


def _require_a_walker(names: Sequence[str], tracks: Sequence[Sequence[Track]]) -> None:
    if not any(tracks):
        raise MocapError(f"Nobody was found in the footage. {_WALK_MORE}.")
    walking = [
        any(np.ptp(each.times_s) >= _SHORTEST_WALK_S and labels.reach(each) >= _LEAST_MOVEMENT for each in walkers)
        for walkers in map(labels.walkers, tracks)
    ]
    if not any(walking):
        raise MocapError(f"Nobody walks in the footage, and a person who stands still settles no rig. {_WALK_MORE}.")
    if idle := [name for name, own in zip(names, walking, strict=True) if not own]:
        raise MocapError(
            f"Nobody was seen moving for as long as {_SHORTEST_WALK_S:g} s in the footage of {', '.join(idle)}. "
            f"Walk where it shows you from the head down, and nothing hides you{leaving_out(idle, names)}."
        )


def _with_feet(instants: Sequence[Instant]) -> Array:
    """Whether two cameras see both feet at each instant."""
    return np.array([sum(each.weights[_ANKLES].all() for each in now.glimpses.values()) > 1 for now in instants], bool)


def _require_frames(names: Sequence[str], instants: Sequence[Instant], with_feet: bool) -> None:
    if few := [name for c, name in enumerate(names) if sum(c in each.glimpses for each in instants) < _FEWEST_FRAMES]:
        raise MocapError(
            f"Too few frames of {', '.join(few)} show the walker where the other cameras do. {_WALK_MORE}, alone if "
            f"you can{leaving_out(few, names)}."
        )
    if with_feet and _with_feet(instants).sum() < _FEWEST_FRAMES:
        raise MocapError(
            "Two cameras never see the walker's feet together, so neither the floor nor the scale is known. "
            "Step back until they do, or calibrate with a board."
        )


def _require_certainty(names: Sequence[str], qualities: Sequence[Quality]) -> None:
    worst = max(qualities, key=lambda each: each.error_m)
    if not (worst.error_m < _LARGEST_ERROR_M or worst.error_px < _LARGEST_ERROR_PX):
        raise MocapError(
            f"No one rig fits the whole walk: parts of it disagree by {worst.error_m * 1e3:.0f} mm, most in "
            f"{names[qualities.index(worst)]}. Check that all footage is of the same walk, that no camera moved or "
            "zoomed during it, that stabilisation is off, and that the lenses given are these cameras'."
        )
    for name, each in sorted(zip(names, qualities, strict=True), key=lambda pair: -pair[1].turn_doubt_rad):
        if not each.focal_doubt < _LARGEST_FOCAL_DOUBT:
            raise MocapError(
                f"The walk leaves the focal length of {name} open by {each.focal_doubt:.0%}. Walk toward that camera "
                "and away from it, and across its whole picture; or give the lenses with --intrinsics."
            )
        if not each.turn_doubt_rad < _LARGEST_TURN_DOUBT_RAD:
            raise MocapError(
                f"The walk leaves the pose of {name} open by {math.degrees(each.turn_doubt_rad):.1f} degrees. "
                f"{_WALK_MORE}."
            )
