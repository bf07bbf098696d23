"""Where the people in the footage stand: on the floor, upright, and of human size?"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig.diagnosis.agreement import Agreement, Group
from mocap_ros.rig.diagnosis.faults import Context
from mocap_ros.rig.diagnosis.findings import Finding

_MOST_GROUPS = 3
_TOUCH_M = 0.01
_SOLE_M = 0.015  # how far above the floor rays first touch the hull of a foot
_NEAR_BODY_M = 0.6
_SUNK_M, _AFLOAT_M = 0.1, 0.15  # masks may lack the shoes
_DEEPEST_PHANTOM_M = 0.35  # the cones of shadows and clutter on the floor meet below it
_TALLEST_M = 2.1
_HIDDEN_SHARE = 0.04
_HIGHEST_PLATFORM_M = 0.28  # a beam, a step or a treadmill
_WALK_M = 1.2
_STANDING_M = 1.35  # less may be an adult whose legs the masks lack
_SHORTEST_BODY_M = 0.9  # in any posture
_SMALL_M, _TALL_M, _IMPOSSIBLE_M = 0.8, 2.25, 3.0
SCALE_ADVICE = (
    "If the person's stature is another, the calibration's scale is wrong: set input.scale to the true stature "
    "divided by this, or correct input.unit."
)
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
    """The first of up, scale and floor that is wrong: each must be right before the next can be judged.

    Masks may hold clutter or only part of a person, so the held-out frames must show the same.
    """
    for test in (_up, _scale, _floor):
        if (finding := test(agreement, context)) and (check := test(agreement.held_out, context)):
            first, second = (np.ravel(list(each.changes.values())) for each in (finding, check))
            alike = finding.fatal == check.fatal and len(first) == len(second)
            return [finding] if alike and np.allclose(first, second, atol=_SUNK_M) else []
    return []


def body_height_m(agreement: Agreement) -> float | None:
    """The usual height of what the cameras see together, if they do."""
    body = _body(agreement)
    return body.height_m if body else None


@dataclass(frozen=True)
class _Body:
    """The sightings summed up. `lows_m` and `tops_m` are the lower, middle and upper of each: 15, 50 and 85 %."""

    lows_m: Array
    tops_m: Array
    height_m: float
    length_m: float
    walked_m: float
    missing: float  # the share of the rays that miss, in the best group
    is_cut: bool  # its lower end is at the edge of the pictures


@lru_cache(maxsize=2)
def _body(agreement: Agreement) -> _Body | None:
    missing = np.add(*agreement.shares(agreement.as_given))
    clear = np.argsort(missing)[:_MOST_GROUPS]
    seen = _sightings(agreement, [agreement.groups[i] for i in clear if missing[i] < missing[clear[0]] + 0.1])
    if len(seen) < 3:
        return None
    lows_m, tops_m = np.percentile([(item.low_m, item.high_m) for item in seen], [15, 50, 85], axis=0).T
    return _Body(
        lows_m,
        tops_m,
        float(np.median([item.high_m - item.low_m for item in seen])),
        max(item.length_m for item in seen),
        float(np.linalg.norm(np.ptp([item.centre[:2] for item in seen], axis=0))),
        float(missing[clear[0]]),
        agreement.cuts_off(lows_m[1], [item.centre for item in seen]),
    )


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


def _scale(agreement: Agreement, context: Context) -> Finding | None:
    """Only what stands on the floor counts, and what is small only if it walks: the rest may be part of somebody."""
    body = _body(agreement)
    if not body or body.is_cut:
        return None
    grounded = abs(body.lows_m[1]) < 0.1 * body.height_m
    small = body.height_m < _SMALL_M and body.length_m < 1.3 * body.height_m < body.walked_m
    if body.height_m < _IMPOSSIBLE_M and not (grounded and (small or body.tops_m[0] - body.lows_m[1] > _TALL_M)):
        return None
    return Finding(
        f"What the cameras see is {body.height_m:.2f} m tall. {SCALE_ADVICE}", fatal=body.height_m >= _IMPOSSIBLE_M
    )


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


def _floor(agreement: Agreement, context: Context) -> Finding | None:
    body = _body(agreement)
    if context.settings.floor_m or not body or body.is_cut or body.length_m < _SHORTEST_BODY_M:
        return None
    guessed_m = -float(context.understanding.world_transform[2, 3])
    low_m, walks = float(body.lows_m[1]), body.walked_m > _WALK_M
    few = len(agreement.rig.cameras) < 3  # two cones can meet far from the feet
    phantom_m = min(_SUNK_M * (1 + few) + 2 * body.missing * (not walks), _DEEPEST_PHANTOM_M)
    sunk = low_m < -phantom_m * (not guessed_m)
    # The other cameras' rays miss what furniture hides from one. Who is too tall for the floor hides no legs.
    clear = body.missing < _HIDDEN_SHARE and not few
    raised = (clear and walks) or (body.tops_m[2] > _TALLEST_M and (walks or low_m > _HIGHEST_PLATFORM_M))
    afloat = body.height_m > _STANDING_M and (guessed_m or (raised and body.lows_m[0] > _AFLOAT_M))
    if not sunk and not afloat:
        return None
    soles_m = guessed_m + float(body.lows_m[:2].mean())  # in many frames the rays pass the lowest point by
    floor_m = round(soles_m, 2) if abs(soles_m) > _SUNK_M / 2 else 0.0
    if abs(guessed_m + body.tops_m[2]) < 0.15 and not _are_upright(agreement) and context.settings.up_axis == "auto":
        return Finding(
            "The body in the footage hangs from the origin. If the world is upside down, set input.up_axis; if the "
            f"origin is at head height, set input.floor_m to {floor_m}.",
            fatal=True,
        )
    side = "above" if floor_m > 0 else "below"
    cause = f"The feet in the footage are {abs(floor_m):.2f} m {side} the calibration's origin."
    return Finding(f"{cause} That is taken for the floor.", {"floor_m": [floor_m]})
