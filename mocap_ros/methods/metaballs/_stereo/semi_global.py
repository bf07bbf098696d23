"""OpenCV's semi-global block matching, in place of the paper's growth from seeds."""

import math

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.methods.metaballs._stereo.matching import DISPARITY, MATCH_SIZE, PIXELS, SIGMA, Triplet
from mocap_ros.rig.camera import Camera

_BLOCK_PX = 5
_SMALL_STEP_COST, _LARGE_STEP_COST = 8 * _BLOCK_PX**2, 32 * _BLOCK_PX**2  # as OpenCV's documentation advises
_MARGIN_PX = 8
_WIDEST_VIEW = 3.0  # the tangent of the angle from the rectified axis
_SIGMA_PX = 0.25  # it states no precision


def semi_global_matches(
    cameras: tuple[Camera, ...], triplet: Triplet, step_px: int, depths_m: tuple[float, float]
) -> Array:
    """The `matches` of a `Surface`, from the template and the first search image alone."""
    template, search, regions = cameras[0], cameras[1], triplet.regions[:, ::step_px, ::step_px]
    matches = np.full((*regions.shape[1:], MATCH_SIZE), np.nan)
    rows, columns = np.nonzero(regions[0])

    # Rectified, both cameras look one way, and their rows run along the baseline.
    baseline_m, focal_px = math.dist(search.centre, template.centre), template.focal_px
    right = (search.centre - template.centre) / baseline_m
    down = np.cross(template.rotation[2], right)
    rectified = np.array([right, down, np.cross(right, down)]) / np.array(
        [[1.0], *[[np.linalg.norm(down) + 1e-12]] * 2]
    )
    rays = template.rays(step_px * np.column_stack([columns, rows])) @ rectified.T
    ahead = np.abs(rays[:, :2]).max(axis=1, initial=0.0) < _WIDEST_VIEW * rays[:, 2]
    if not ahead.any():
        return matches
    rows, columns, rays = rows[ahead], columns[ahead], rays[ahead] / rays[ahead, 2:]
    least = int(focal_px * baseline_m / depths_m[1])
    span = 16 * math.ceil((focal_px * baseline_m / depths_m[0] - least + 1) / 16)
    first = np.floor(focal_px * rays[:, :2].min(axis=0)) - (least + span + _MARGIN_PX, _MARGIN_PX)
    at = np.rint(focal_px * rays[:, :2] - first).astype(int)
    window = np.dstack([*np.meshgrid(*(np.arange(n) for n in at.max(axis=0) + _MARGIN_PX))]) + first
    directions = window / focal_px @ rectified[:2] + rectified[2]
    pair = []
    for camera, image in zip(cameras[:2], triplet.images, strict=False):
        sources = np.nan_to_num(camera.project(camera.centre + directions), nan=-1).astype(np.float32)
        pair.append(cv2.remap(image, sources, None, cv2.INTER_LINEAR))
    matcher = cv2.StereoSGBM.create(
        least, span, _BLOCK_PX, _SMALL_STEP_COST, _LARGE_STEP_COST, disp12MaxDiff=1, uniquenessRatio=10,
        speckleWindowSize=100, speckleRange=2,
    )  # fmt: skip
    disparities = matcher.compute(*map(cv2.convertScaleAbs, pair))[at[:, 1], at[:, 0]] / 16

    found = disparities > least
    points = template.centre + rays[found] @ rectified * (focal_px * baseline_m / disparities[found, None])
    known = np.zeros((len(points), MATCH_SIZE))
    known[:, DISPARITY : DISPARITY + 2] = triplet.reach / ((points - template.centre) @ template.rotation[2])[:, None]
    known[:, SIGMA] = _SIGMA_PX
    for view, camera in enumerate(cameras[1:], start=1):
        known[:, PIXELS + 2 * view - 2 : PIXELS + 2 * view] = pixels = camera.project(points)
        x, y = np.nan_to_num(pixels).round().clip(0, np.subtract(camera.size, 1)).astype(int).T
        known[~camera.sees(points) | (triplet.regions[view, y, x] == 0)] = np.nan
    known[np.isnan(known).any(axis=1)] = np.nan
    matches[rows[found], columns[found]] = known
    return matches
