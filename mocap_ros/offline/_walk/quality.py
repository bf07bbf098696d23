"""How well each camera is known, from parts of the walk that are left out of the fit in turn."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.template import SHAPE_SIZE
from mocap_ros.offline._walk.cameras import COUNT, POSE, SHIFT, Similarity, Station
from mocap_ros.offline._walk.contours import PARTS, ContourBundle, Equations
from mocap_ros.rig.camera import Camera

_DAMPING = 0.01  # one part alone leaves some directions open


@dataclass(frozen=True)
class Quality:
    """One camera's figures. The doubts are standard deviations, with the rig as a whole free to move and scale.

    The error is how far the person in the frames that were left out lies from where the rest of the walk puts them.
    """

    frames: int
    error_m: float
    error_px: float
    turn_doubt_rad: float
    place_doubt_m: float
    focal_doubt: float


def laid_on(cameras: Sequence[Camera], others: Sequence[Camera]) -> Similarity:
    """The change of world that takes `cameras` nearest to `others`."""
    left, _, right = np.linalg.svd(sum(b.rotation.T @ a.rotation for a, b in zip(cameras, others, strict=True)))
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    ours, theirs = (np.array([camera.centre for camera in each]) for each in (cameras, others))
    scale = math.sqrt(theirs.var(axis=0).sum() / ours.var(axis=0).sum())
    return Similarity(rotation, theirs.mean(axis=0) - scale * rotation @ ours.mean(axis=0), scale)


def assess(bundle: ContourBundle, equations: Equations) -> list[Quality]:
    """Each camera's figures, from the equations of a bundle's last step.

    The jackknife over the parts shows errors that change along the walk. Those that do not are allowed for by the
    covariance of the fit, in which all instants count as a few.
    """
    whole = equations.step(np.ones(PARTS))
    steps = [equations.step(parts) for parts in 1 - np.eye(PARTS)]
    deviations = [*((each - whole) * math.sqrt((PARTS - 1) / PARTS) for each in steps), *equations.spreads()]
    small = 0.01  # keeps the differences linear
    changes = [_changes(bundle.stepped(small * each), bundle.stations) / small for each in deviations]
    found = []
    for c, (station, doubts) in enumerate(zip(bundle.stations, np.linalg.norm(changes, axis=0).tolist(), strict=True)):
        error_m, camera = _error_m(equations, steps, c), station.camera
        error_px = error_m * camera.focal_px / math.dist(camera.centre, bundle.pivot)
        found.append(Quality(sum(c in each.glimpses for each in bundle.instants), error_m, error_px, *doubts))
    return found


def _error_m(equations: Equations, steps: Sequence[Array], camera: int) -> float:
    """What each part would gain by moving the camera from where the others put it, as the shift that costs as much."""
    own, gain = slice(SHAPE_SIZE + camera * COUNT, SHAPE_SIZE + camera * COUNT + POSE.stop), 0.0
    total = equations.hessians[:, own, own].sum(axis=0)
    for hessian, gradient, step in zip(equations.hessians, equations.gradients, steps, strict=True):
        slope = (gradient + hessian @ step)[own]
        gain += slope @ np.linalg.lstsq(hessian[own, own] + _DAMPING * total, slope, rcond=None)[0]
    return math.sqrt(gain / np.linalg.eigvalsh(total[SHIFT, SHIFT])[-1])


def _changes(stations: Sequence[Station], others: Sequence[Station]) -> Array:
    """Of each camera: its turn, its place, and its focal length as a share."""
    world = laid_on([each.camera for each in stations], [each.camera for each in others])
    return np.array(
        [
            [
                np.linalg.norm(a.camera.rotation - b.camera.rotation) / math.sqrt(2),
                np.linalg.norm(a.camera.centre - b.camera.centre),
                a.camera.focal_px / b.camera.focal_px - 1,
            ]
            for a, b in zip(world.stations(stations), others, strict=True)
        ]
    )
