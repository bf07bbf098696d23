"""Which cameras still stand where an earlier calibration has them, and how its world lies to a new one."""

from collections.abc import Sequence
from typing import NamedTuple

import cv2
import numpy as np
from scipy.optimize import least_squares

from mocap_ros.arrays import Array
from mocap_ros.offline._walk.cameras import Similarity
from mocap_ros.offline._walk.quality import Quality, laid_on
from mocap_ros.rig.camera import Camera

_AIM_M = 0.008  # the least move of the person in a camera's picture that counts as the camera's
_PLACE_M, _PLACE_DOUBTS = 0.02, 3.0
_FLOOR_M, _SAME_FLOOR_M = 0.03, 0.2
# In tolerances: a real calibration may be so far off everywhere, and then a bumped camera must stand out from the rest.
_ORDINARY, _STANDING_OUT = 4.0, 5.0
_AIM_OF_THE_BUMPED = 0.002  # just enough weight to settle what positions and the floor leave open
_POINTS = 200


class Agreement(NamedTuple):
    """The cameras that have not moved, the way from the new world to theirs, and whether they agree only roughly."""

    kept: list[int]
    to_earlier: Similarity
    is_rough: bool


def unmoved(
    earlier: Sequence[Camera], found: Sequence[Camera], qualities: Sequence[Quality], points: Array
) -> Agreement:
    """The most cameras that agree with `earlier`: two at least, or none.

    `found` is on the floor, and saw the person at `points` (N, 3). If no two agree, the cameras' places give the
    world, since a knock turns a camera far more than it shifts it.
    """
    points = points[:: len(points) // _POINTS + 1]
    tolerances_m = np.array([_PLACE_M + _PLACE_DOUBTS * each.place_doubt_m for each in qualities])
    start = laid_on(earlier, found)
    level = points * (1, 1, 0)
    has_floor = np.abs(start.inverse.points(level)[:, 2]).max() * start.scale < _SAME_FLOOR_M

    def misses(world: Similarity, chosen: Sequence[int], aim: float) -> Array:
        """(cameras, 2, ...) in tolerances: by the camera's aim at the person, and by its place and the floor."""
        rows, floor = [], world.inverse.points(level)[:, 2] * world.scale / _FLOOR_M * has_floor
        for c in chosen:
            rotation, new = earlier[c].rotation @ world.rotation.T, found[c]
            centre = world.points(earlier[c].centre)
            before, now = (points - centre) @ rotation.T, (points - new.centre) @ new.rotation.T
            across = np.cross(before, now) / np.linalg.norm(before, axis=1, keepdims=True) / _AIM_M
            place = np.broadcast_to((centre - new.centre) / tolerances_m[c], points.shape)
            rows.append([aim * across, place, floor[:, None] / np.full(3, (3 * len(chosen)) ** 0.5)])
        return np.array(rows) / np.sqrt(len(points))

    def fitted(chosen: Sequence[int], aim: float = 1.0) -> tuple[float, float, Similarity]:
        """The total and the worst miss of these cameras, and the world that suits them best."""

        def world(values: Array) -> Similarity:
            return start.then(Similarity(cv2.Rodrigues(values[:3])[0], values[3:6], float(np.exp(values[6]))))

        best = least_squares(lambda values: misses(world(values), chosen, aim).ravel(), np.zeros(7), max_nfev=15)
        worst = np.linalg.norm(misses(world(best.x), chosen, aim)[:, :2], axis=(2, 3)).max()
        return float(best.cost), float(worst), world(best.x)

    everyone = list(range(len(found)))
    sets = [(*fitted(everyone), everyone)]  # ever fewer cameras, each time without the one that fits worst
    while sets[-1][1] > 1 and len(kept := sets[-1][3]) > 2:
        trials = [(*fitted(rest), rest) for rest in ([c for c in kept if c != out] for out in kept)]
        sets.append(min(trials, key=lambda trial: trial[0]))
    for index, (_, worst, world, kept) in enumerate(sets):
        # Any two cameras nearly agree, so a pair tells against a set of three only.
        fewer = [each[1] for each in sets[index + 1 :] if len(each[3]) > 2 or len(kept) == 3]
        if worst <= 1 or (len(kept) > 2 and worst <= min(_ORDINARY, _STANDING_OUT * min(fewer, default=worst))):
            return Agreement(kept, world.inverse, worst > 1)
    _, worst, world, kept = sets[-1]
    if len(found) > 2 and worst <= min(_ORDINARY, sets[-2][1] / 2):
        return Agreement(kept, world.inverse, worst > 1)
    return Agreement([], fitted(everyone, aim=_AIM_OF_THE_BUMPED)[2].inverse, False)
