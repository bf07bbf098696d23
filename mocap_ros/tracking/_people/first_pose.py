"""A first pose for a sighting: many postures facing many ways, of which the best are searched limb by limb."""

import functools
from collections.abc import Generator, Iterator, Mapping

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.posing import turned_around
from mocap_ros.body.skeleton import LIMB_COUNT, POSE, SPHERE, empty_body, pose_body
from mocap_ros.body.template import MEAN_STATURE_M, MODEL, pose_entries, rest_state
from mocap_ros.tracking._fit.fitter import BUILD_SCOPE, Fitter
from mocap_ros.tracking._people.candidates import Sighting
from mocap_ros.tracking._person.recovery import search_limb, uncross_legs
from mocap_ros.tracking._tuning import DETECTION

_NECK_ENTRIES = [POSE["neck_x"], POSE["neck_y"], POSE["skull_y"]]

_POSTURES: tuple[Mapping[str, float], ...] = (
    {"*shoulder_x": -1.3, "*knee_y": 0.1},  # standing
    {"*shoulder_x": 1.1, "*elbow_z": -0.3, "*knee_y": 0.1},  # reaching up
    {"pelvis_y": 0.4, "waist_y": 0.3, "chest_y": 0.2, "*hip_y": -0.9, "*knee_y": 0.7, "*ankle_y": -0.2},  # stooping
    {"pelvis_y": -0.15, "waist_y": 0.2, "*hip_y": -1.35, "*knee_y": 1.5, "*elbow_z": -1.1},  # on a chair
    {"pelvis_y": 0.3, "waist_y": 0.4, "*hip_y": -2.0, "*hip_x": 0.3, "*knee_y": 2.3, "*ankle_y": -0.6},  # squatting
    {"pelvis_y": -0.4, "waist_y": 0.5, "chest_y": 0.3, "*hip_y": -1.7, "*knee_y": 1.1},  # on the floor
    {"pelvis_y": 1.3, "*hip_y": -1.4, "*knee_y": 1.6, "*shoulder_z": -1.4, "*shoulder_x": 0, "*ankle_y": 1},  # crawling
    {"pelvis_y": -1.57, "*knee_y": 0.2, "*shoulder_z": 0.0, "*elbow_z": -0.1},  # on the back
    {"pelvis_y": 1.57, "*knee_y": 0.2, "*shoulder_z": 0.0, "*elbow_z": -0.1, "*ankle_y": 0.8},  # face down
)


@functools.cache
def _posture(index: int) -> tuple[Array, float, float, Array]:
    """A posture's state, its height and its pelvis's, and where its bulk is from the pelvis; for the mean stature."""
    state, body = rest_state(), empty_body(MODEL)
    for name, angle in _POSTURES[index].items():
        for entry, sign in pose_entries(name):
            state[entry] = sign * angle
    pose_body(MODEL, state, body)
    floor, top = (body.spheres[:, 2] - body.spheres[:, 3]).min(), (body.spheres[:, 2] + body.spheres[:, 3]).max()
    bulk = body.spheres[[SPHERE["left_flank"], SPHERE["right_flank"]], :2].mean(axis=0)
    return state, float(top - floor), float(-floor), bulk


def _guesses(sighting: Sighting) -> Iterator[Array]:
    """States for each posture that somebody of a real stature could hold at the sighting's height."""
    top = sighting.top_m
    for index in range(len(_POSTURES)):
        posture, height, pelvis, bulk = _posture(index)
        lying = height < DETECTION.lying_height_m  # its height says nothing of the stature
        stature = MEAN_STATURE_M * (1.0 if lying and top < DETECTION.lying_height_m else top / height)
        # The tallest guess is kept for someone who stands on something.
        if not DETECTION.statures_m[0] <= stature <= DETECTION.statures_m[1] and not (
            index == 0 and stature > DETECTION.statures_m[1]
        ):
            continue
        scale = (stature if stature <= DETECTION.statures_m[1] else MEAN_STATURE_M) / MEAN_STATURE_M
        for heading in np.arange(DETECTION.headings) * 2 * np.pi / DETECTION.headings:
            state = posture + rest_state(scale * MEAN_STATURE_M) - rest_state()
            state[:2] = sighting.place - scale * bulk[0] * np.array([np.cos(heading), np.sin(heading)])
            state[2] = scale * pelvis + (0.0 if lying else top - scale * height)
            state[POSE["heading_z"]] = heading
            yield state


def complete_pose(fitter: Fitter, state: Array) -> float:
    """Search for every limb of `state`, refitting the body in between. Returns its cost."""
    steps = completing_pose(fitter, state)
    try:
        while True:
            next(steps)
    except StopIteration as end:
        return float(end.value)


def completing_pose(fitter: Fitter, state: Array) -> Generator[None, None, float]:
    """`complete_pose`, with a pause after each limb."""
    for _ in range(2):
        fitter.descend(state, BUILD_SCOPE, DETECTION.completing_m)
        cost, before = None, state.copy()
        for limb in reversed(range(LIMB_COUNT)):
            cost = search_limb(fitter, state, cost, limb)
            yield None
        uncross_legs(fitter, state, cost)
        if np.array_equal(state, before):
            return fitter.judge(state)
    fitter.descend(state, BUILD_SCOPE, DETECTION.completing_m)
    return fitter.judge(state)


def find_first_pose(fitter: Fitter, sighting: Sighting) -> tuple[Array, float] | None:
    """The best state for the fitter's evidence and its cost, or None if no posture suits the sighting's height."""
    ranked = []
    for state in _guesses(sighting):
        fitter.descend(state, BUILD_SCOPE, DETECTION.rough_m)
        ranked.append((fitter.judge(state), state))
    ranked.sort(key=lambda entry: entry[0])
    finalists: list[tuple[Array, float]] = []
    for _, state in ranked:
        if len(finalists) == 2 * DETECTION.finalists:
            break
        if any(_alike(state, other) for other, _ in finalists):
            continue
        finalists.append((state, complete_pose(fitter, state)))
        turned = turned_around(fitter.model, state, fitter.body)
        finalists.append((turned, complete_pose(fitter, turned)))
    if not finalists:
        return None
    best = min(finalists, key=lambda entry: entry[1])
    if np.abs(best[0] - rest_state())[_NECK_ENTRIES].max() > DETECTION.craned_rad:
        upright = _with_head_upright(fitter, best[0])
        return min(best, (upright, complete_pose(fitter, upright)), key=lambda entry: entry[1])
    return best


def _with_head_upright(fitter: Fitter, state: Array) -> Array:
    """The head and a raised arm may have taken each other's places, which no search of the arm alone can undo."""
    upright = state.copy()
    upright[_NECK_ENTRIES] = rest_state()[_NECK_ENTRIES]
    for arm in range(2):
        search_limb(fitter, upright, None, arm)
    return upright


def _alike(state: Array, other: Array) -> bool:
    heading = POSE["heading_z"]
    return bool(
        np.cos(state[heading] - other[heading]) > DETECTION.alike_cosine
        and np.abs(state[:3] - other[:3]).max() < DETECTION.alike_m
    )
