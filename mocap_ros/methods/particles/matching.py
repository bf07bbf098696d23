"""The normalised core-weighted XOR distance and the likelihood (section 2.3)."""

from dataclasses import dataclass, replace

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods.particles.drawing import covered_sums, draw, sampled_sums
from mocap_ros.rig.camera import Camera
from mocap_ros.vision._correction import UNDECIDED

_MANY_BODIES = 64
OVERSAMPLING = 2  # costs are worked out this much finer than the cells, then averaged
MARGIN = 0.25  # of stature, around the expected body
MAX_WINDOW_STATURES = 4
RIDGE_BEND = 0.7  # how sharply the distance to the contour must peak for a pixel to be skeleton


@dataclass(frozen=True, eq=False)
class Target:
    """One camera's silhouette S, ready to be compared with model silhouettes T (equation 3):

        d(S, T) = (sum over T = 1 of D(S) + sum over T = 0, S = 1 of beta D(Sc) / (D(Sc) + D(Ss))) / w_b

    `uncovered` is d for an empty T, and `cost` what covering each cell of the `window` adds to it. `inside` is the
    share of each cell that lies in S. The window ends with the image, beyond which nothing is known.
    """

    camera: Array
    window: Array
    cost: Array
    uncovered: float
    inside: Array

    def distances(self, capsules: Array) -> Array:
        """d for each of N bodies, `capsules` (N, K, 2, 4)."""
        sums = covered_sums if len(capsules) < _MANY_BODIES else sampled_sums
        return self.uncovered + sums(self.camera, self.window, self.cost, capsules)

    def drawn(self, capsules: Array) -> Array:
        """The share of each cell that `capsules` (K, 2, 4) cover."""
        return draw(self.camera, self.window, self.cost.shape, capsules)

    def beside(self, capsules: Array) -> "Target":
        """The target for parts that are added to `capsules` (K, 2, 4), which then need not be drawn again."""
        covered = self.drawn(capsules) * self.cost
        return replace(self, cost=self.cost - covered, uncovered=self.uncovered + float(covered.sum()))


def make_target(
    camera: Camera, mask: Array, expected: Array, stature_m: float, height_cells: int, core_weight: float
) -> Target | None:
    """The target in a window around the `expected` capsules; None if the camera does not look there."""
    spheres = expected.reshape(-1, 4)[:, :3]
    centre, pixels = spheres.mean(axis=0), camera.project(spheres)
    # Lenses change the scale across the image: measure it at the body.
    steps = camera.project(centre + 0.01 * np.array([np.zeros(3), *camera.rotation[:2]]))
    pixels_per_m = np.linalg.norm(steps[1:] - steps[0], axis=1).mean() / 0.01
    if not (np.isfinite(pixels_per_m) and camera.sees(spheres).any()):
        return None
    cell_px, margin_px = pixels_per_m * stature_m / height_cells, pixels_per_m * stature_m * MARGIN
    corner = np.maximum(np.nanmin(pixels, axis=0) - margin_px, -0.5)
    far_corner = np.minimum(np.nanmax(pixels, axis=0) + margin_px, np.array(camera.size) - 0.5)
    cells = np.clip(np.ceil((far_corner - corner) / cell_px), 1, MAX_WINDOW_STATURES * height_cells).astype(int)

    step = cell_px / OVERSAMPLING
    to_image = np.column_stack([step * np.eye(2), corner + step / 2])
    fine = tuple(cells * OVERSAMPLING)
    nearest, linear = (
        cv2.warpAffine(mask, to_image, fine, flags=kind | cv2.WARP_INVERSE_MAP, borderMode=cv2.BORDER_REPLICATE)
        for kind in (cv2.INTER_NEAREST, cv2.INTER_LINEAR)
    )
    inside = (linear >= 128) | (nearest == UNDECIDED)
    to_silhouette, core = core_weights(inside)
    core *= nearest != UNDECIDED  # what may hide a person costs nothing, covered or not
    area = height_cells**2

    def coarse(image: Array) -> Array:
        return cv2.resize(image.astype(np.float32), tuple(cells), interpolation=cv2.INTER_AREA)

    missed = core_weight * coarse(core) / area
    cost = coarse(np.minimum(to_silhouette / OVERSAMPLING, MARGIN * height_cells)) / area - missed
    depth = camera.rotation[2] @ centre + camera.translation[2]
    window = np.array([*corner, cell_px, pixels_per_m * depth])
    return Target(camera.packed, window, cost, float(missed.sum()), coarse(inside))


def core_weights(inside: Array) -> tuple[Array, Array]:
    """D(S), and D(Sc) / (D(Sc) + D(Ss)): 1 on the silhouette's skeleton, however thin the limb, and 0 outside it."""
    to_contour = _distance_to(~inside)
    padded, (height, width) = np.pad(to_contour, 1, mode="edge"), inside.shape
    skeleton = np.zeros_like(inside)
    for y, x in ((0, 1), (1, 0), (1, 1), (1, -1)):
        ahead, behind = (padded[1 + s * y :, 1 + s * x :][:height, :width] for s in (1, -1))
        skeleton |= 2 * to_contour - ahead - behind > RIDGE_BEND * np.hypot(x, y)
    return _distance_to(inside), to_contour / np.maximum(to_contour + _distance_to(skeleton & inside), 1e-6)


def likelihoods(distances: Array, survival: float) -> Array:
    """The product over cameras of exp(-d^2 / 2 sigma^2), for `distances` (cameras, N), summing to 1 (equations 4, 5).

    Sigma is such that the effective number of particles, 1 / sum w^2, is `survival` of them all.
    """
    squared = (distances**2).sum(axis=0)
    squared -= squared.min()
    squared /= max(squared.mean(), 1e-300)
    low, high = -10.0, 15.0  # bounds on log(1 / 2 sigma^2)
    for _ in range(12):
        middle = (low + high) / 2
        weights = np.exp(-np.minimum(np.exp(middle) * squared, 100.0))
        weights /= weights.sum()
        low, high = (middle, high) if 1 / (weights @ weights) > survival * len(weights) else (low, middle)
    return np.asarray(weights)


def _distance_to(pixels: Array) -> Array:
    distances = cv2.distanceTransform((~pixels).astype(np.uint8), cv2.DIST_L2, cv2.DIST_MASK_PRECISE)
    # The squares are whole numbers. OpenCV's last bits vary with the buffer's address, and a seed would not repeat.
    return np.asarray(np.sqrt(np.rint(np.minimum(distances, sum(pixels.shape)) ** 2)))
