"""Corners to a few hundredths of a pixel.

Seen flat, a chessboard corner looks the same after half a turn, whatever the blur, exposure or bleeding of white.
So the corner is the point c at which I(c + h(d)) = I(c + h(-d)) for all small steps d on the board, where h is the
local homography. Gauss-Newton finds c, along with a slope of the lighting.
"""

import cv2
import numpy as np

from mocap_ros.arrays import Array

_SAMPLES_A_SIDE = 17
_MAX_REACH_PX = 16.0
_ITERATIONS = 12
_SETTLED_PX = 0.003
_MAX_ASYMMETRY = 0.35  # of the contrast; more means that something covers the corner
_MIN_CONTRAST = 4.0  # grey levels
_MIN_LIKENESS = 0.5  # correlation with an ideal corner


def apply_homographies(homographies: Array, points: Array) -> Array:
    """Points (N, M, 2), each set mapped by its own homography (N, 3, 3)."""
    mapped = points @ homographies[:, :, :2].swapaxes(1, 2) + homographies[:, None, :, 2]
    return np.asarray(mapped[..., :2] / mapped[..., 2:])


def local_homographies(grid: Array, pixels: Array, around: Array) -> Array:
    """For each grid point of `around` (N, 2), the homography from steps off that point to pixels.

    Each is fitted to the matches `grid` (M, 2) and `pixels` (M, 2), the near ones above all, and so follows the lens.
    """
    middle, scale = pixels.mean(axis=0), pixels.std(axis=0).mean()
    steps = grid[None] - around[:, None]
    source = np.concatenate([steps, np.ones((*steps.shape[:2], 1))], axis=2)
    source /= (1 + (steps**2).sum(axis=2, keepdims=True) / 2) ** 1.5
    u, v = ((pixels - middle) / scale).T[:, None, :, None]
    zero = np.zeros_like(source)
    rows = np.concatenate([np.dstack([source, zero, -u * source]), np.dstack([zero, source, -v * source])], axis=1)
    fitted = np.linalg.eigh(rows.swapaxes(1, 2) @ rows)[1][..., 0].reshape(-1, 3, 3)
    return np.asarray(np.array([[scale, 0, middle[0]], [0, scale, middle[1]], [0, 0, 1]]) @ fitted)


def refine_corners(grey: Array, pixels: Array, homographies: Array, clear: float) -> tuple[Array, Array]:
    """Better corners (N, 2), and which of them are really corners.

    `homographies` are their `local_homographies`. The print is symmetric within `clear` squares of the grid lines.
    """
    forward, backward, signs, side_px = _steps(homographies, clear)
    lower = np.maximum(pixels.min(axis=0) - 3 * _MAX_REACH_PX, 0).astype(int)
    upper = np.maximum(pixels.max(axis=0) + 3 * _MAX_REACH_PX, 0).astype(int)
    image: Array = grey[lower[1] : upper[1] + 1, lower[0] : upper[0] + 1].astype(np.float32)
    if min(image.shape) < 4 or not np.isfinite([forward, backward]).all():
        return pixels, np.zeros(len(pixels), bool)
    # Smoothing hides the pixel grid, and keeps edges from slipping between the samples.
    image = cv2.GaussianBlur(
        image, (0, 0), max(0.6, float(np.median(np.abs(forward).max(axis=(1, 2)))) / _SAMPLES_A_SIDE)
    )
    layers = cv2.merge([image, *np.gradient(image)[::-1]])
    corners = pixels - lower
    for _ in range(_ITERATIONS):
        ahead, behind = _sample(layers, corners[:, None] + forward), _sample(layers, corners[:, None] + backward)
        inside = np.isfinite(ahead[..., 0] + behind[..., 0])[..., None]
        difference, level = np.where(inside, ahead - behind, 0), np.where(inside, ahead + behind, 0)[..., 0] / 2
        jacobian = np.dstack([difference[..., 1:], level[..., None] * (forward - backward) / 100])
        normal = jacobian.swapaxes(1, 2) @ jacobian + 1e-6 * np.eye(4)
        step = -np.linalg.solve(normal, jacobian.swapaxes(1, 2) @ difference[..., :1])
        corners = corners + np.clip(step[:, :2, 0], -1.5, 1.5)
        moved_px = np.abs(step[:, :2, 0]).max(axis=1)
        if np.quantile(moved_px, 0.9) < _SETTLED_PX:
            break
    count = np.maximum(inside.sum(axis=(1, 2)), 1)
    pattern = (level - (level.sum(axis=1) / count)[:, None]) * inside[..., 0]
    contrast = np.sqrt((pattern**2).sum(axis=1) / count)
    asymmetry = np.sqrt(((difference[..., :1] + jacobian @ step) ** 2).sum(axis=(1, 2)) / count) / 2
    likeness = np.abs(pattern @ signs) / count
    good = (contrast > _MIN_CONTRAST) & (asymmetry < _MAX_ASYMMETRY * contrast) & (likeness > _MIN_LIKENESS * contrast)
    near = np.linalg.norm(corners + lower - pixels, axis=1) < 0.3 * side_px
    return corners + lower, good & near & (moved_px < 0.05) & (count > len(signs) / 2)


def _steps(homographies: Array, clear: float) -> tuple[Array, Array, Array, Array]:
    """Pixel steps (N, M, 2) to opposite points, the colour (M,) there of an ideal corner, and a square's side (N,)."""
    axis = np.linspace(-1, 1, _SAMPLES_A_SIDE + 1)
    steps = np.stack(np.meshgrid(axis, axis[axis > 0]), axis=-1).reshape(-1, 2)
    unit = apply_homographies(homographies, np.array([[[0.0, 0], [0.5, 0], [0, 0.5]]]))
    sides_px = 2 * np.linalg.norm(unit[:, 1:] - unit[:, :1], axis=2)
    reach = np.minimum(0.5, _MAX_REACH_PX / np.maximum(sides_px, 1))
    steps = steps[np.abs(steps).min(axis=1) * np.median(reach) <= clear]
    forward, backward = (apply_homographies(homographies, way * steps * reach[:, None]) for way in (1, -1))
    return forward - unit[:, :1], backward - unit[:, :1], np.sign(steps[:, 0]), sides_px.min(axis=1)


def _sample(layers: Array, points: Array) -> Array:
    """Level and gradient (N, M, 3) at points (N, M, 2); NaN outside the picture."""
    x, y = points.astype(np.float32).transpose(2, 0, 1).copy()
    return np.asarray(cv2.remap(layers, x, y, cv2.INTER_LINEAR, borderValue=(np.nan,) * 3), np.float64)
