"""Between a body in the world and a picture: the crop that shows it, the cells that it covers, and a lesson."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT
from mocap_ros.body.skeleton import ARM_COUNT, CAPSULE_CHAINS, CAPSULE_ENDS, LIMB_COUNT, SPHERE_COUNT
from mocap_ros.rig.camera import Camera
from mocap_ros.tracking._tuning import LESSONS, READING
from mocap_ros.tracking.interface import View
from mocap_ros.vision._correction import Lesson, grown
from mocap_ros.vision._network import Crop, Reading

HIPS, SHOULDERS = ([KEYPOINT[f"left_{part}"], KEYPOINT[f"right_{part}"]] for part in ("hip", "shoulder"))
_IS_LEG = np.isin(np.arange(SPHERE_COUNT), CAPSULE_ENDS[np.isin(CAPSULE_CHAINS, range(ARM_COUNT, LIMB_COUNT))])
_ARM_BONES = [(0, 1), (1, 2), (2, KEYPOINT["left_knuckle"]), (3, 4), (4, 5), (5, KEYPOINT["right_knuckle"])]
_LEG_BONES = [(6, 7), (7, 8), (8, KEYPOINT["left_toe"]), (9, 10), (10, 11), (11, KEYPOINT["right_toe"])]


@dataclass(frozen=True, eq=False)
class Body:
    """A person at one instant, in arrays that nobody changes."""

    spheres: Array
    keypoints: Array


def share_in_view(camera: Camera, keypoints: Array) -> float:
    """Of the limb joints."""
    return float(camera.sees(keypoints[:12]).mean())


def is_cut_at_the_hips(cameras: Sequence[Camera], keypoints: Array) -> bool:
    """Whether too few cameras see the place below the hips where knees usually are."""
    hips = keypoints[HIPS].mean(axis=0)
    below = np.r_[hips[:2], max(0.0, hips[2] - np.linalg.norm(keypoints[SHOULDERS].mean(axis=0) - hips))]
    return sum(bool(camera.sees(below)) for camera in cameras) < min(2, len(cameras))


def crop_for(camera: Camera, keypoints: Array) -> Crop | None:
    """The crop in which the network sees this body best; None if too little of it is in the picture."""
    pixels, hips, shoulders = camera.project(keypoints), keypoints[HIPS].mean(axis=0), keypoints[SHOULDERS].mean(axis=0)
    if share_in_view(camera, keypoints) < READING.least_in_view or np.isnan(pixels[HIPS + SHOULDERS]).any():
        return None
    middle, top = pixels[HIPS].mean(axis=0), pixels[SHOULDERS].mean(axis=0)
    trunk_px = np.linalg.norm(shoulders - hips) * camera.focal_px / np.linalg.norm(hips - camera.centre)
    reach = max(
        np.nanmax(np.linalg.norm(pixels - middle, axis=1)), np.linalg.norm(top - middle) + trunk_px / 2, trunk_px
    )
    return Crop.around(middle, top, READING.crop_margin * min(reach, 3 * trunk_px))


def covered_cells(camera: Camera, bodies: Iterable[Array], margin_m: float | Array) -> Array:
    """The cells that bodies with these spheres cover when they are thicker by `margin_m`."""
    cells = np.zeros((camera.size[1] // 2, camera.size[0] // 2), np.uint8)
    for spheres in bodies:
        ends = camera.project(spheres[:, :3])[CAPSULE_ENDS] / 2
        depths = (spheres[:, :3] @ camera.rotation[2] + camera.translation[2]).clip(0.1)
        widths = ((spheres[:, 3] + margin_m) * camera.focal_px / depths)[CAPSULE_ENDS].mean(axis=1).clip(1, 999)
        seen = (np.abs(ends) < 1e4).all(axis=(1, 2))
        for (a, b), width in zip(ends[seen].round().astype(int).tolist(), widths[seen].round().tolist(), strict=True):
            cv2.line(cells, a, b, (1,), int(width))
    return cells


def lesson_of(time_s: float, view: View, reading: Reading, body: Body, others: Sequence[Body]) -> Lesson:
    """What the network and the fitted body agree on. Either alone may have lost a limb, or taken in a chair."""
    assert view.image is not None
    camera, in_cells = view.camera, reading.scaled(0.5)
    logits = in_cells.logits_in((camera.size[0] // 2, camera.size[1] // 2), outside=LESSONS.nobody_logit)
    sure, possible = (logits > 0).view(np.uint8), grown((logits > LESSONS.nobody_logit).view(np.uint8), 2)
    near = covered_cells(camera, [body.spheres], np.where(_IS_LEG, LESSONS.clothes_m, LESSONS.girth_m))
    taken = covered_cells(camera, (other.spheres for other in others), LESSONS.others_m)
    anybody = possible | covered_cells(camera, [body.spheres], LESSONS.skin_m) | taken
    cells_per_m = camera.focal_px / np.linalg.norm(body.keypoints[HIPS[0]] - camera.centre) / 2
    limbs = np.zeros_like(near)
    for bone in _ARM_BONES + _LEG_BONES:
        a, b = in_cells.pixels[list(bone)].clip(-1e4, 1e4).round().astype(int).tolist()
        cv2.line(limbs, a, b, (1,), int(np.clip(2 * LESSONS.limb_m * cells_per_m, 1, 999)))
    in_crop = (np.abs(logits - LESSONS.nobody_logit) > 1e-3).view(np.uint8)
    person, loose = sure & (near | limbs), sure & ~(near | limbs | taken)
    if cv2.countNonZero(sure & taken & ~near) > LESSONS.most_shared * cv2.countNonZero(person):
        loose[:] = 0  # the network has taken in a neighbour, whose fit may be no better
    certain, other_bodies = (
        person & (logits > LESSONS.certain_logit),
        covered_cells(camera, (other.spheres for other in others), 0.0),
    )
    return Lesson(
        time_s,
        view.image,
        view.mask,
        person,
        certain,
        other_bodies,
        loose,
        logits,
        in_crop & ~anybody,
        anybody,
        in_crop & ~(possible | taken),
    )
