"""Where the people in the footage stand: on the floor, upright, and of human size?"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig.diagnosis.agreement import Agreement, Group
from mocap_ros.rig.diagnosis.faults import Context
from mocap_ros.rig.diagnosis.findings import Finding

_TOUCH_M = 0.01
_SOLE_M = 0.015  # how far above the floor rays first touch the hull of a foot
_NEAR_BODY_M = 0.6
_SUNK_M, _AFLOAT_M = 0.1, 0.15  # masks may lack the shoes
_TALLEST_M = 2.15
_HIDDEN_SHARE = 0.04
_HIGHEST_PLATFORM_M = 0.28  # a beam, a step or a treadmill
_WALK_M = 1.2
_STANDING_M = 1.2
_LIKELY_LENGTHS_M = (0.7, 3.0)
_LEANING_DEG = 8.0
_SLENDER = 2.2  # length to width


@dataclass(frozen=True, eq=False)
class _Sighting:
    """A body as three cameras see it in one frame."""

    low_m: float
    high_m: float
    centre: Array
    length_m: float


def placement_findings(agreement: Agreement, context: Context) -> list[Finding]:
    """The first of scale, up and floor that is wrong: each must be right before the next can be judged."""
    if finding := _up(agreement, context):
        return [finding]
    missing = np.add(*agreement.shares(agreement.as_given))
    clear = [group for group, share in zip(agreement.groups, missing, strict=True) if share < np.nanmin(missing) + 0.1]
    for groups in ([agreement.best_group], clear):  # one group is enough to see that all is well
        seen = _sightings(agreement, groups)
        finding = (_scale(seen) or _floor(seen, agreement, context)) if len(seen) >= 3 else None
        if not finding:
            return []
    return [finding] if finding else []


def _sightings(agreement: Agreement, groups: Sequence[Group]) -> list[_Sighting]:
    """The body lies beyond where each outline ray first touches the others' cones, and mostly just beyond."""
    seen = []
    for group in groups:
        for rays in agreement.approaches(agreement.as_given, group, 2, _TOUCH_M):
            touching = rays[:, 3] <= _TOUCH_M
            if touching.mean() < 0.4:
                continue
            points = rays[touching, :3]
            gaps = np.linalg.norm(points - np.median(points, axis=0), axis=1)
            centre = points[gaps.argmin()]
            # Each camera's own lowest and highest point near the body: a stray blob misleads only one of them.
            near = touching & (np.linalg.norm(rays[:, :2] - centre[:2], axis=1) < _NEAR_BODY_M)
            heights = [
                own[:, 2][kept]
                for own, kept in zip(np.split(rays, len(group)), np.split(near, len(group)), strict=True)
                if kept.any()
            ]
            low_m, high_m = np.median([(own.min(), own.max()) for own in heights], axis=0)
            seen.append(_Sighting(low_m - _SOLE_M, high_m, centre, 2 * np.sort(gaps)[int(0.95 * len(gaps))]))
    return seen


def _scale(seen: list[_Sighting]) -> Finding | None:
    height_m = float(np.percentile([item.high_m - item.low_m for item in seen], 25))
    length_m = max(item.length_m for item in seen)
    remedy = "If that is a person, the calibration's unit is wrong: set input.unit, or input.scale."
    if height_m > _LIKELY_LENGTHS_M[1]:
        return Finding(f"What the cameras see is {height_m:.1f} m tall. {remedy}", fatal=True)
    if length_m < _LIKELY_LENGTHS_M[0]:
        return Finding(f"What the cameras see is only {length_m:.2f} m long. {remedy}")
    return None


def _up(agreement: Agreement, context: Context) -> Finding | None:
    """People may lean or lie, so they only overrule an up that the cameras left in doubt."""
    settings, turn = context.settings, context.understanding.world_transform[:3, :3]
    turn = turn / np.linalg.norm(turn[0])
    no_axis_is_up = np.abs(turn[2]).max() < 1 - 1e-9
    doubtful = no_axis_is_up or (turn[2, 2] < 1 - 1e-9 and not _are_upright(agreement))
    if settings.up_vector or settings.up_axis != "auto" or not doubtful:
        return None
    normals = _body_planes(agreement)
    if len(normals) < 2 * len(agreement.frames):
        return None
    # The body lies in all its planes. Along what close cameras cannot tell, keep the present up.
    spread = normals.T @ normals / len(normals)
    residuals, directions = np.linalg.eigh(spread + 0.003 * np.diag([1, 1, 0]))
    axis = directions[:, 0] * np.copysign(1, directions[2, 0])
    lean_deg = float(np.degrees(np.arccos(min(axis[2], 1.0))))
    if residuals[0] > 0.03 or lean_deg < (_LEANING_DEG if no_axis_is_up else 45):
        return None
    cause = f"The body in the footage leans {lean_deg:.0f} degrees from what was taken for up."
    up = np.round(axis @ turn, 3).tolist()
    if lean_deg < 45:
        return Finding(cause, {"up_vector": up})
    remedy = f"If it is upright, set input.up_vector to {up} or its opposite; if it lies, set input.up_axis."
    return Finding(f"{cause} {remedy}", fatal=True)


def _are_upright(agreement: Agreement) -> bool:
    return all(-camera.rotation[1, 2] > abs(camera.rotation[0, 2]) for camera in agreement.rig.cameras)


def _body_planes(agreement: Agreement) -> Array:
    """Normals (N, 3) of the planes through each camera and the long axis of its largest blob, where it has one."""
    sketches, normals = agreement.sketches, []
    for index, camera in enumerate(agreement.rig.cameras):
        for frame in (frame for frame in agreement.frames if sketches.shows_body[frame][index]):
            contours = cv2.findContours(sketches.mask(index, frame), cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)[0]
            moments = cv2.moments(max(contours, key=cv2.contourArea))
            spreads, axes = np.linalg.eigh([[moments["mu20"], moments["mu11"]], [moments["mu11"], moments["mu02"]]])
            if spreads[1] > _SLENDER**2 * spreads[0] > 0:
                middle = np.array([moments["m10"], moments["m01"]]) / moments["m00"]
                normal = np.cross(*camera.resized(sketches.sizes[index]).rays(middle + np.outer([-5, 5], axes[:, 1])))
                normals.append(normal / np.linalg.norm(normal))
    return np.array(normals)


def _floor(seen: list[_Sighting], agreement: Agreement, context: Context) -> Finding | None:
    if context.settings.floor_m:
        return None
    guessed_m = -float(context.understanding.world_transform[2, 3])
    lowest_m, low_m, highest_m = np.percentile([item.low_m for item in seen], [10, 30, 60])
    top_m = float(np.percentile([item.high_m for item in seen], 85))
    if not guessed_m and highest_m > -_SUNK_M and lowest_m < _AFLOAT_M:
        return None
    floor_m = round(guessed_m + float(low_m), 2) if abs(guessed_m + low_m) > _SUNK_M / 2 else 0.0
    if abs(guessed_m + top_m) < 0.15 and not _are_upright(agreement) and context.settings.up_axis == "auto":
        return Finding(
            "The body in the footage hangs from the origin. If the world is upside down, set input.up_axis; if the "
            f"origin is at head height, set input.floor_m to {floor_m}.",
            fatal=True,
        )
    side = "above" if floor_m > 0 else "below"
    cause = f"The feet in the footage are {abs(floor_m):.2f} m {side} the calibration's origin."
    walked_m = float(np.linalg.norm(np.ptp([item.centre[:2] for item in seen], axis=0)))
    whole = top_m - low_m > _STANDING_M and not agreement.cuts_off(low_m, [item.centre for item in seen])
    # The other cameras' rays miss what furniture hides from one, and two cones can meet far above the feet.
    hidden = np.nanmin(np.add(*agreement.shares(agreement.as_given))) > _HIDDEN_SHARE or len(agreement.rig.cameras) < 3
    afloat = whole and (top_m > _TALLEST_M or not hidden) and (low_m > _HIGHEST_PLATFORM_M or walked_m > _WALK_M)
    if guessed_m or low_m < 0 or afloat:
        return Finding(f"{cause} That is taken for the floor.", {"floor_m": [floor_m]})
    if hidden and not whole:
        return None
    return Finding(f"{cause} Unless they are hidden or on a platform, set input.floor_m to {floor_m}.")
