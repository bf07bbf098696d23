"""Silhouette observations: the model's own outlines, drawn to the image's gradients, and the masks' contours."""

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import kernel
from mocap_ros.methods.limber import pixel_size_m
from mocap_ros.methods.metaballs.field import ANY_GROUP, Rays, measure
from mocap_ros.methods.metaballs.model import Balls
from mocap_ros.rig.camera import Camera
from mocap_ros.tracking.interface import View

_SPACING_M = 0.025  # between observations along an outline, and between the rays that trace one
_REACH_M = 0.03  # how far an outline may move
_IN_FRONT_M = 0.12  # an outline over another part counts only this far before that part's middle
_TOUCHING_M = 0.005
_PLAIN_EDGE = 6.0  # grey levels per pixel that score a half
_MASK_EDGE_SCORE = 2.0  # against 1 for the strongest edge
_BENDING_COST = 0.25  # for each pixel that neighbours' shifts differ by
_STRAYING_COST = 0.3  # at the end of the reach
_LEAST_SCORE = 0.5


def tangent_rays(camera: Camera, pixels: Array, groups: Array | int = ANY_GROUP) -> Rays:
    """The observations that the rays through `pixels` (N, 2) graze the skin."""
    count = len(pixels)
    return Rays(np.tile(camera.centre, (count, 1)), camera.rays(pixels), np.full(count, np.nan), np.full(count, groups))


def mask_contour(camera: Camera, mask: Array, near: Array) -> Rays:
    """Rays through the contour of a person `near` a point, but not where the image's border cuts it."""
    contours = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    step = max(round(_SPACING_M / pixel_size_m(camera, near)), 1)
    pixels = np.vstack([np.empty((0, 2)), *(_outer_edge(c[:, 0])[::step] for c in contours if len(c) > 4 * step)])
    return tangent_rays(camera, pixels[((pixels > 1) & (pixels < np.array(camera.size) - 2)).all(axis=1)])


def refined_outlines(view: View, balls: Balls) -> Rays:
    """Rays through each group's visible outline, once an active contour has drawn it to the image's edges.

    Unlike a mask's contour, these include an arm's outline in front of the chest.
    """
    camera, pixel_m = view.camera, pixel_size_m(view.camera, balls.centres[0])
    reach = max(round(_REACH_M / pixel_m), 2)
    shifts = np.arange(-reach, reach + 1)
    found, groups = [np.empty((0, 2))], [np.empty(0, np.int64)]
    for group in range(len(balls.groups) - 1):
        pixels, normals = _visible_outline(camera, balls, group, pixel_m)
        if len(pixels):
            scores = _edge_scores(view, pixels[:, None] + normals[:, None] * np.arange(-reach - 1, reach + 2)[:, None])
            joined = np.linalg.norm(np.diff(pixels, axis=0, prepend=np.inf), axis=1) < 3 * _SPACING_M / pixel_m
            path = _best_path(scores - _STRAYING_COST * (shifts / reach) ** 2, joined)
            before, at, after = (scores[np.arange(len(path)), np.clip(path + k, 0, 2 * reach)] for k in (-1, 0, 1))
            peaks = (at > _LEAST_SCORE) & (at >= np.maximum(before, after)) & (np.abs(shifts[path]) < reach)
            shift = shifts[path] + (after - before) / np.maximum(2 * (2 * at - before - after), 1e-6)
            found.append((pixels + normals * shift[:, None])[peaks])
            groups.append(np.full(peaks.sum(), group))
    return tangent_rays(camera, np.vstack(found), np.concatenate(groups))


def _outer_edge(contour: Array) -> Array:
    """A contour runs through the centres of the mask's last pixels; the edge lies half a pixel further out."""
    along = np.roll(contour, -2, axis=0) - np.roll(contour, 2, axis=0)
    return np.asarray(contour + 0.5 * along[:, ::-1] * (-1, 1) / np.maximum(np.linalg.norm(along, axis=1), 1)[:, None])


def _visible_outline(camera: Camera, balls: Balls, group: int, pixel_m: float) -> tuple[Array, Array]:
    """Pixels (N, 2) in order along a group's outline, and their outward normals."""
    members = slice(balls.groups[group], balls.groups[group + 1])
    centres = camera.project(balls.centres[members])
    margins = balls.bounds[members, None] / pixel_m
    low, high = np.maximum((centres - margins).min(axis=0), 0), np.minimum((centres + margins).max(axis=0), camera.size)
    if not (high > low).all():
        return np.empty((0, 2)), np.empty((0, 2))
    grid = np.stack(
        np.meshgrid(*(np.arange(a, b, _SPACING_M / pixel_m) for a, b in zip(low, high, strict=True))), axis=-1
    )
    near = measure(balls, tangent_rays(camera, grid.reshape(-1, 2), group), within_m=_SPACING_M / 2)
    covered = np.isfinite(near.metres).reshape(grid.shape[:2])
    contours = cv2.findContours(covered.astype(np.uint8), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    pixels = np.vstack([np.empty((0, 2)), *(grid[tuple(c[:, 0, ::-1].T)] for c in contours)])

    rays = tangent_rays(camera, pixels, group)
    near = measure(balls, rays)
    points = rays.origins + near.ranges[:, None] * rays.directions - near.metres[:, None] * near.normals
    pixels = camera.project(points)
    normals = camera.project(points + pixel_m * near.normals) - pixels
    normals /= np.maximum(np.linalg.norm(normals, axis=1, keepdims=True), 1e-9)

    keep = camera.sees(points) & (np.abs(near.metres) < _SPACING_M)
    rays = tangent_rays(camera, np.nan_to_num(pixels))
    for other in set(range(len(balls.groups) - 1)) - {group}:
        behind = measure(balls, rays._replace(groups=np.full(len(pixels), other)), within_m=_TOUCHING_M)
        keep &= np.isnan(behind.metres) | (near.ranges < behind.ranges - _IN_FRONT_M)
    return pixels[keep], normals[keep]


def _edge_scores(view: View, lines: Array) -> Array:
    """How like an outline each inner pixel of `lines` (N, length, 2) is. They run from inside the body outward."""
    assert view.image is not None
    columns, rows = np.ascontiguousarray(lines.transpose(2, 0, 1), np.float32)
    colours = cv2.remap(view.image, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE).astype(float)
    gradient = np.sqrt(((colours[:, 2:] - colours[:, :-2]) ** 2).mean(axis=2)) / 2
    scores = gradient / (gradient + _PLAIN_EDGE)
    if view.mask is not None:
        inside = cv2.remap(view.mask, columns, rows, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE) / 255
        scores += _MASK_EDGE_SCORE * (inside[:, :-2] - inside[:, 2:])
    return np.asarray(scores)


@kernel
def _best_path(scores: Array, joined: Array) -> Array:
    """The column of each row that maximises the sum of scores, less bending where a row is `joined` to the last."""
    rows, columns = scores.shape
    totals, sources, path = scores.copy(), np.zeros((rows, columns), np.int64), np.zeros(rows, np.int64)
    for row in range(1, rows):
        for column in range(columns):
            best = -np.inf
            for source in range(columns):
                total = totals[row - 1, source] - _BENDING_COST * abs(column - source) * joined[row]
                if total > best:
                    best, sources[row, column] = total, source
            totals[row, column] += best
    for column in range(columns):
        if totals[rows - 1, column] > totals[rows - 1, path[rows - 1]]:
            path[rows - 1] = column
    for row in range(rows - 1, 0, -1):
        path[row - 1] = sources[row, path[row]]
    return path
