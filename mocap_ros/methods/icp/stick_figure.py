"""Ten sticks on nine spherical joints, and Algorithm 1, which registers them to centreline points."""

import math
from collections.abc import Sequence

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import LIMBS
from mocap_ros.body.kinematics import Frames
from mocap_ros.errors import MocapError
from mocap_ros.methods._phantoms import lines_of_sight, surplus
from mocap_ros.methods.figure import JOINT_LINKS, LINK, fit_figure, rotation_matrix, rotation_vector, turned_back
from mocap_ros.methods.forces.springs import nearest_parts
from mocap_ros.methods.icp._centerline import Centerline
from mocap_ros.methods.icp.matching import closest_points, model_to_data, procrustes, x84_inliers
from mocap_ros.methods.parts import PART, SEGMENT_NAMES, Parts, average_parts
from mocap_ros.settings.icp import IcpSettings
from mocap_ros.tracking.interface import View
from mocap_ros.vision.hull import Hull

TORSO = PART["torso"]
HEAD_LENGTH, HEEL_DEPTH = 0.15, 0.03  # of stature

# The aids that `as_published` turns off.
PASSES = 2
THINNEST_BLOB_M = 0.019  # slivers at the rim of the hull are no cross-section of a limb
WIDEST_BLOB = np.array([0.18, 0.075, *[0.047, 0.041] * 2, *[0.07, 0.053] * 2, 0.053, 0.053])  # of stature, by part
OVERSIZE_WEIGHT = 0.5  # metres of distance for each metre that a blob is too wide for a stick
CORONAL_WEIGHT = 12.0
REST_WEIGHT_M2 = 0.02
HINGE_PLAY_RAD = 0.2
_SURPLUS_M = 0.015  # a voxel this much further from the figure than the silhouettes demand is a phantom
_FEW_CAMERAS = 4
_CROSSED_M = 0.02
_SURE_M = 0.15  # a foot's way between two frames: a nearer point is no outlier, however well the trunk fits
_TORSO_HALF_SPAN = 0.015  # of stature
_PIECES = np.array([0, 0, 1, 1, 2, 2, 3, 3, 4, 4, 3, 4])  # by part: the trunk with the head, and each limb
_REST_TURNS = {
    "left_upper_arm": (0.2, 0, 0), "right_upper_arm": (-0.2, 0, 0), "left_forearm": (0, -0.8, 0),
    "right_forearm": (0, -0.8, 0), "left_shank": (0, 0.3, 0), "right_shank": (0, 0.3, 0),
}  # fmt: skip
_LEGS = JOINT_LINKS[np.array([LIMBS["left_leg"], LIMBS["right_leg"]])]
_REST = np.array([rotation_matrix(np.array(_REST_TURNS.get(name, (0, 0, 0)))) for name in SEGMENT_NAMES])


class StickFigure:
    """The sticks are the first ten `parts`; with the aids, each shank also carries a rigid foot."""

    def __init__(self, joints: Array, as_published: bool) -> None:
        self.aided = not as_published
        figure, self.first_pose = fit_figure(joints, hinge_axes="xyz")
        average = average_parts(figure)
        ends, size = average.ends.copy(), figure.stature_m
        ends[TORSO, :, 2] = 0.0, figure.offsets[LINK["chest"], 2] + figure.offsets[LINK["neck"], 2]
        ends[PART["head"], :, 2] = 0.0, HEAD_LENGTH * size
        ends[[PART["left_shank"], PART["right_shank"]], 1, 2] -= HEEL_DEPTH * size
        ends[:, :, 3] = OVERSIZE_WEIGHT * size * WIDEST_BLOB[:, None]
        count = len(PART) if self.aided else len(SEGMENT_NAMES)
        self.figure, self.outline, self.parts = figure, average, Parts(average.links[:count], ends[:count])
        play = HINGE_PLAY_RAD * (figure.lower == figure.upper) if self.aided else np.inf
        self.lower, self.upper = figure.lower - play, figure.upper + play

    def cut_up(self, hull: Hull, frames: Frames, views: Sequence[View | None]) -> tuple[Hull, Array]:
        """The hull without its phantoms, given where the figure is expected, and the piece that each voxel is in."""
        voxels = np.ascontiguousarray(hull.points.T, dtype=np.float64)
        span = _TORSO_HALF_SPAN * self.figure.stature_m * frames.rotations[0, :, 1]
        parts, gaps_m = nearest_parts(voxels, self.outline.placed(frames), span)
        lines = lines_of_sight(voxels, hull.voxel_m, views)
        allowed_m = _SURPLUS_M * max(len(lines) / _FEW_CAMERAS, 1.0) ** 2  # more cameras leave fewer phantoms
        real = np.flatnonzero(surplus(lines, gaps_m) < allowed_m)
        return Hull(hull.points.take(real, axis=0), hull.voxel_m), _PIECES[parts[real]]

    def usable(self, blobs: Centerline) -> Centerline:
        """The blobs whose centroids are the data."""
        return blobs.where(blobs.semi_axes[:, 0] > THINNEST_BLOB_M) if self.aided else blobs

    def registered(self, pose: Array, blobs: Centerline, settings: IcpSettings) -> Array:
        """Step 1: from `pose`, align each stick in turn, parents before their children."""
        pose, passes = np.clip(pose, self.lower, self.upper), PASSES if self.aided else 1
        iterations = math.ceil(settings.max_iterations / passes)
        if self.aided:
            self._align(TORSO, pose, blobs, 1.0, iterations, settings.tolerance_m)
        for stick in [*range(len(SEGMENT_NAMES))] * passes:
            self._align(stick, pose, blobs, settings.descendant_weight, iterations, settings.tolerance_m)
        return np.asarray(pose)

    def uncrossed(self, pose: Array) -> Array | None:
        """If both knees and both ankles are on the wrong side of each other: the pose with the legs exchanged.

        Legs that pass each other merge into one blob, and may each leave it on the other's points.
        """
        frames = self.figure.frames(pose)
        left, right = (frames.origins @ frames.rotations[0, :, 1])[_LEGS]
        if not self.aided or (left[1:] > right[1:]).any():
            return None
        exchanged, slots = pose.copy(), self.figure.tree.slots[_LEGS[:, :2]]
        exchanged[slots] = pose[slots[::-1]]
        # Each leg now hangs from the other hip, and swings sideways to bring its shank back to where it was.
        lever_m = self.figure.length_m("left_knee") + self.figure.length_m("left_ankle") / 2
        exchanged[slots[:, 0, 0]] += np.array([-1, 1]) * (left[0] - right[0]) / lever_m
        return exchanged

    def shanks_exchanged(self, pose: Array) -> Array | None:
        """If the shanks form an X, each knee being nearer to the other ankle: the pose with the ankles exchanged."""
        origins = self.figure.frames(pose).origins
        knees, ankles = origins[_LEGS[:, 1]], origins[_LEGS[:, 2]]
        gain_m = (np.linalg.norm(knees - ankles, axis=1) - np.linalg.norm(knees - ankles[::-1], axis=1)).sum()
        if not self.aided or gain_m < _CROSSED_M:
            return None
        origins[_LEGS[:, 2]] = ankles[::-1]
        exchanged, slots = pose.copy(), self.figure.tree.slots[_LEGS[:, :2]]
        try:
            exchanged[slots] = fit_figure(origins[JOINT_LINKS], hinge_axes="xyz")[1][slots]
        except MocapError:  # an ankle lies in the other knee
            return None
        return exchanged

    def distances_m(self, pose: Array, blobs: Centerline) -> Array:
        """How far each centroid is from the nearest stick."""
        sticks = self.parts.placed(self.figure.frames(pose))
        return closest_points(blobs.points, sticks, np.zeros(len(blobs.points)))[2]

    def _align(
        self, stick: int, pose: Array, blobs: Centerline, epsilon: float, iterations: int, tolerance_m: float
    ) -> None:
        """Steps 3 to 8: ICP of one stick, which carries its descendants as a rigid structure. Changes `pose`."""
        tree, links, link = self.figure.tree, self.parts.links, self.parts.links[stick]
        part_weights = np.where(links == link, 1.0, epsilon * tree.moves[links, tree.slots[link, 0]])
        blob_radii = OVERSIZE_WEIGHT * self.aided * blobs.semi_axes[:, 1]
        previous_m = math.inf
        for _ in range(iterations):
            frames = self.figure.frames(pose)
            sticks = self.parts.placed(frames)
            matched, model, distances = closest_points(blobs.points, sticks, blob_radii)
            inliers = x84_inliers(distances) | (distances < self.aided * _SURE_M)
            data, weights = blobs.points, part_weights[matched] * inliers
            mean_m = weights @ distances / max(weights.sum(), 1e-9)
            if abs(previous_m - mean_m) < tolerance_m or (stick == TORSO and not weights.any()):
                break
            previous_m = mean_m
            directions: Array | float = 0.0
            if self.aided:
                samples, nearest = model_to_data(sticks, data)
                model, data = np.concatenate([model, samples]), np.concatenate([data, nearest])
                weights = np.concatenate([weights, part_weights, part_weights])
                if stick == TORSO:
                    directions = _coronal_plane(
                        blobs.elongation[inliers & (matched == TORSO) & (blobs.sweep == 2)], frames
                    )
                else:
                    rest = frames.rotations[tree.parents[link]] @ _REST[stick]
                    directions = REST_WEIGHT_M2 * rest @ frames.rotations[link].T
            pivot = None if stick == TORSO else frames.origins[link]
            self._move(link, pose, frames, *procrustes(model, data, weights, pivot, directions))

    def _move(self, link: int, pose: Array, frames: Frames, rotation: Array, translation: Array) -> None:
        """Step 7: apply a rigid motion in the world to a link, and so to its descendants."""
        parent, first = self.figure.tree.parents[link], self.figure.tree.slots[link, 0]
        slots, turned = slice(first, first + 3), rotation @ frames.rotations[link]
        if parent >= 0:
            turn = rotation_vector(frames.rotations[parent].T @ turned)
            pose[slots] = np.minimum(np.maximum(turn, self.lower[slots]), self.upper[slots])
        else:
            turn = rotation_vector(turned)
            pose[slots] = min(turn, turned_back(turn), key=lambda option: math.dist(option, pose[slots]))
            pose[:3] = rotation @ pose[:3] + translation


def _coronal_plane(elongations: Array, frames: Frames) -> Array:
    """Pairs of directions that turn the torso's left along the major axis of its horizontal cross-sections."""
    left = frames.rotations[0, :, 1]
    return np.asarray(CORONAL_WEIGHT * np.outer((elongations @ left) @ elongations, left))
