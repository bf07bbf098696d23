"""The body as rigid ellipsoids, and the visible points B_k of each: section 3 of the paper."""

import math
from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES, LIMBS
from mocap_ros.body.kinematics import Frames, rotate
from mocap_ros.compiled import loop_kernel
from mocap_ros.methods.limber import SIDES, TREE, Skeleton
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.lens import CENTRE, pixel_ray

# The link, the link at the bone's other end, the centre and the half length as shares of that bone,
# then the shift forward and the radii forward and sideways as shares of stature.
_ALONG_BONES = (
    ("pelvis", "chest", 0.2, 1.0, 0.0, 0.06, 0.09),
    ("chest", "neck", 0.36, 0.64, 0.012, 0.062, 0.088),
    ("neck", "head", 0.95, 0.85, 0.0, 0.052, 0.042),
    ("{}_shoulder", "{}_elbow", 0.42, 0.72, 0.0, 0.026, 0.026),
    ("{}_elbow", "{}_wrist", 0.45, 0.75, 0.0, 0.02, 0.02),
    ("{}_hip", "{}_knee", 0.42, 0.72, 0.004, 0.043, 0.043),
    ("{}_knee", "{}_ankle", 0.4, 0.68, -0.006, 0.031, 0.031),
)
# Hands and feet: the link, the centre and the radii, as shares of stature.
_AT_ENDS = (
    ("{}_wrist", (0.0, 0.0, -0.03), (0.019, 0.016, 0.042)),
    ("{}_ankle", (0.025, 0.0, -0.02), (0.062, 0.024, 0.022)),
)
_CORNERS = np.array([(x, y, z) for x in (-1.0, 1.0) for y in (-1.0, 1.0) for z in (-1.0, 1.0)])


@dataclass(frozen=True, eq=False)
class Parts:
    """Ellipsoids, each fixed to one of `links` (K,), with `centres` and `radii` (K, 3) in that link's frame."""

    links: Array
    centres: Array
    radii: Array


@dataclass(frozen=True, eq=False)
class Rendering:
    """The model in a window of an image, whose first pixel is `corner` (column, row).

    For each pixel: the visible one of the `parts` (H, W), or -1; the point hit, on that part's unit `sphere`
    (H, W, 3); and how squarely that point is `facing` (H, W) the camera, from 0 at the rim to 1.
    """

    corner: Array
    parts: Array
    sphere: Array
    facing: Array

    def crop(self, image: Array) -> Array:
        """This window of an image."""
        (left, top), (height, width) = self.corner, self.parts.shape
        return image[top : top + height, left : left + width]

    def visible_points(self, stride: int) -> tuple[Array, Array, Array]:
        """The `parts` (N,), `sphere` (N, 3) and `facing` (N,) of the model's pixels on a grid of `stride`."""
        grid = np.s_[::stride, ::stride]
        hit = np.nonzero(self.parts[grid] >= 0)
        return self.parts[grid][hit], self.sphere[grid][hit].astype(float), self.facing[grid][hit].astype(float)


def build_parts(skeleton: Skeleton, left_out: str = "none") -> Parts:
    """An average adult's parts on this skeleton, without the limbs `left_out`."""
    stature, rows = skeleton.stature_m, {}
    for side in SIDES:
        for link, end, middle, half, forward, depth, width in _ALONG_BONES:
            bone = skeleton.offsets[TREE.index[end.format(side)]]
            centre = middle * bone + (forward * stature, 0.0, 0.0)
            rows[link.format(side)] = (
                centre,
                np.array([depth * stature, width * stature, half * np.linalg.norm(bone)]),
            )
        for link, place, radii in _AT_ENDS:
            rows[link.format(side)] = (stature * np.array(place), stature * np.array(radii))
    for limb in {"none": (), "both_arms": ("left_arm", "right_arm")}.get(left_out, (left_out,)):
        for joint in LIMBS[limb]:
            del rows[JOINT_NAMES[joint]]
    centres, sizes = (np.array(column) for column in zip(*rows.values(), strict=True))
    return Parts(np.array([TREE.index[link] for link in rows]), centres, sizes)


def place(parts: Parts, frames: Frames) -> tuple[Array, Array]:
    """World centres (K, 3) and semi-axes (K, 3, 3): the point s of the unit sphere lies at centre + axes @ s."""
    rotations = frames.rotations[parts.links]
    centres = frames.origins[parts.links] + (rotations @ parts.centres[:, :, None])[:, :, 0]
    return centres, rotations * parts.radii[:, None, :]


def render(parts: Parts, frames: Frames, camera: Camera, margin_px: int) -> Rendering | None:
    """What the camera sees of the model, with a margin around it; None if it is out of view."""
    centres, axes = place(parts, frames)
    corners = camera.project(centres[:, None] + _CORNERS @ axes.transpose(0, 2, 1))
    boxes = np.hstack([np.floor(corners.min(axis=1)), np.ceil(corners.max(axis=1)) + 1])
    boxes = np.clip(np.nan_to_num(boxes), 0, np.tile(camera.size, 2)).astype(np.int64)
    shown = boxes[(boxes[:, 2:] > boxes[:, :2]).all(axis=1)]
    if not len(shown):
        return None
    first = np.maximum(shown[:, :2].min(axis=0) - margin_px, 0)
    width, height = np.minimum(shown[:, 2:].max(axis=0) + margin_px, camera.size) - first
    visible, depths = np.full((height, width), -1, np.int8), np.full((height, width), np.inf, np.float32)
    sphere, facing = np.empty((height, width, 3), np.float32), np.empty((height, width), np.float32)
    _cast_rays(camera.packed, centres, np.linalg.inv(axes), boxes, first, visible, depths, sphere, facing)
    return Rendering(first, visible, sphere, facing)


@loop_kernel
def _cast_rays(
    camera: Array,
    centres: Array,
    to_sphere: Array,
    boxes: Array,
    first: Array,
    visible: Array,
    depths: Array,
    sphere: Array,
    facing: Array,
) -> None:
    """Depth-buffer the roots of |o + t d| = 1, with each pixel's ray (o, d) taken into a part's unit sphere."""
    for part in range(len(centres)):
        left, top, right, bottom = boxes[part, 0], boxes[part, 1], boxes[part, 2], boxes[part, 3]
        if right <= left:
            continue
        eye = (
            camera[CENTRE] - centres[part, 0],
            camera[CENTRE + 1] - centres[part, 1],
            camera[CENTRE + 2] - centres[part, 2],
        )
        ox, oy, oz = rotate(to_sphere, part, eye)
        for row in range(top, bottom):
            # Along one part's width, the lens bends rays too little to undistort each.
            a = rotate(to_sphere, part, pixel_ray(camera, float(left), float(row)))
            b = rotate(to_sphere, part, pixel_ray(camera, float(right), float(row)))
            for column in range(left, right):
                share = (column - left) / (right - left)
                dx, dy, dz = a[0] + share * (b[0] - a[0]), a[1] + share * (b[1] - a[1]), a[2] + share * (b[2] - a[2])
                length, along = dx * dx + dy * dy + dz * dz, ox * dx + oy * dy + oz * dz
                inside = 1.0 - (ox * ox + oy * oy + oz * oz - along * along / length)
                if inside <= 0.0:
                    continue
                depth = -along / length - math.sqrt(inside / length)
                y, x = row - first[1], column - first[0]
                if depth < depths[y, x]:
                    depths[y, x], visible[y, x], facing[y, x] = depth, part, math.sqrt(inside)
                    hit = ox + depth * dx, oy + depth * dy, oz + depth * dz
                    sphere[y, x, 0], sphere[y, x, 1], sphere[y, x, 2] = hit
