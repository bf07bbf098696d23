"""Silhouette observations: the model's own outlines, drawn to the image's gradients, and the masks' contours."""

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import kernel, loop_kernel
from mocap_ros.methods.limber import pixel_size_m
from mocap_ros.methods.metaballs.field import ANY_GROUP, Rays, measure
from mocap_ros.methods.metaballs.model import Balls
from mocap_ros.rig.camera import Camera
from mocap_ros.tracking.interface import View
from mocap_ros.vision._correction import UNDECIDED

_SPACING_M = 0.025  # between observations along an outline, and between the rays that trace one
_REACH_M = 0.03  # how far an outline may move
_SKETCH_LEVEL = 0.52  # the distance d at which a lone ball is about as thick as a chain of them
_SKETCH_ERROR_M = 0.04
_MOST_SKETCH_CELLS = 200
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
    origins = camera.centre[None].repeat(count, axis=0)
    return Rays(origins, camera.rays(pixels), np.full(count, np.nan), np.full(count, groups, np.int64))


def mask_contour(camera: Camera, mask: Array, near: Array) -> Rays:
    """Rays through the contour of a person `near` a point, but not where the image's border or an obstacle cuts it."""
    contours = cv2.findContours(mask, cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    step = max(round(_SPACING_M / pixel_size_m(camera, near)), 1)
    pixels = np.vstack([np.empty((0, 2)), *(_outer_edge(c[:, 0], step, mask) for c in contours if len(c) > 4 * step)])
    return tangent_rays(camera, pixels[((pixels > 1) & (pixels < np.array(camera.size) - 2)).all(axis=1)])


def refined_outlines(view: View, balls: Balls) -> Rays:
    """Rays through each group's visible outline, once an active contour has drawn it to the image's edges.

    Unlike a mask's contour, these include an arm's outline in front of the chest.
    """
    camera, pixel_m = view.camera, pixel_size_m(view.camera, balls.centres[0])
    reach = max(round(_REACH_M / pixel_m), 2)
    shifts = np.arange(-reach, reach + 1)
    pixels, normals, groups = _visible_outlines(camera, balls, pixel_m)
    if not len(pixels):
        return tangent_rays(camera, pixels, groups)
    scores = _edge_scores(view, pixels[:, None] + normals[:, None] * np.arange(-reach - 1, reach + 2)[:, None])
    joined = np.linalg.norm(np.diff(pixels, axis=0, prepend=np.inf), axis=1) < 3 * _SPACING_M / pixel_m
    joined[1:] &= groups[1:] == groups[:-1]
    path = _best_path(scores - _STRAYING_COST * (shifts / reach) ** 2, joined)
    before, at, after = scores[np.arange(len(path)), np.clip(path + np.array([[-1], [0], [1]]), 0, 2 * reach)]
    peaks = (at > _LEAST_SCORE) & (at >= np.maximum(before, after)) & (np.abs(shifts[path]) < reach)
    shift = shifts[path] + (after - before) / np.maximum(2 * (2 * at - before - after), 1e-6)
    return tangent_rays(camera, (pixels + normals * shift[:, None])[peaks], groups[peaks])


def _outer_edge(contour: Array, step: int, mask: Array) -> Array:
    """A contour runs through the centres of the mask's last pixels; the edge lies half a pixel further out."""
    at = np.flatnonzero(mask[contour[::step, 1], contour[::step, 0]] != UNDECIDED) * step
    along = contour[(at + 2) % len(contour)] - contour[at - 2]
    return np.asarray(contour[at] + along[:, ::-1] * (-0.5, 0.5) / np.maximum(np.hypot(*along.T), 1)[:, None])


def _sketched_outlines(camera: Camera, balls: Balls, pixel_m: float) -> tuple[Array, Array]:
    """Pixels (N, 2) in order around each group's balls, drawn as ellipses, and their groups."""
    axes = balls.matrices / (balls.matrices**2).sum(axis=2, keepdims=True)
    cell_px = _SPACING_M / pixel_m
    seen = camera.project(balls.centres[:, None] + np.concatenate([0 * axes[:, :1], axes], axis=1)) / cell_px
    centres, axes = seen[:, 0], seen[:, 1:] - seen[:, :1]
    corner = np.floor(np.maximum(np.fmin.reduce(centres - np.abs(axes).sum(axis=1)), 0))
    far_corner = np.minimum(np.fmax.reduce(centres + np.abs(axes).sum(axis=1)), np.divide(camera.size, cell_px))
    if not (far_corner > corner).all():
        return np.empty((0, 2)), np.empty(0, np.int64)
    width, height = np.minimum(far_corner - corner + 1, _MOST_SKETCH_CELLS).astype(int)
    covered = np.zeros((len(balls.groups) - 1, height + 1, width), np.uint8)  # a blank row keeps the groups apart
    _draw_ellipses(centres - corner, axes.transpose(0, 2, 1) @ axes, balls.groups, covered)
    contours = cv2.findContours(covered.reshape(-1, width), cv2.RETR_LIST, cv2.CHAIN_APPROX_NONE)[0]
    columns, rows = np.concatenate([np.empty((0, 1, 2), np.int64), *contours])[:, 0].T
    return (np.column_stack([columns, rows % (height + 1)]) + corner) * cell_px, rows // (height + 1)


@loop_kernel
def _draw_ellipses(centres: Array, spreads: Array, groups: Array, covered: Array) -> None:
    """Set the cells x of each ball's group where (x - centre)^T spread^-1 (x - centre) is below the level."""
    for group in range(len(covered)):
        for ball in range(groups[group], groups[group + 1]):
            u, v = centres[ball, 0], centres[ball, 1]
            uu, uv, vv = spreads[ball, 0, 0], spreads[ball, 0, 1], spreads[ball, 1, 1]
            if not uu + vv < _MOST_SKETCH_CELLS**2:  # beside or behind the camera
                continue
            for row in range(max(int(v - vv**0.5), 0), min(int(v + vv**0.5) + 1, covered.shape[1] - 1)):
                for column in range(max(int(u - uu**0.5), 0), min(int(u + uu**0.5) + 1, covered.shape[2])):
                    x, y = column - u, row - v
                    if vv * x * x - 2 * uv * x * y + uu * y * y < _SKETCH_LEVEL * (uu * vv - uv * uv):
                        covered[group, row, column] = 1


def _visible_outlines(camera: Camera, balls: Balls, pixel_m: float) -> tuple[Array, Array, Array]:
    """Pixels (N, 2) in order along each group's outline, their outward normals, and their groups."""
    rays = tangent_rays(camera, *_sketched_outlines(camera, balls, pixel_m))
    near = measure(balls, rays)
    points = rays.origins + near.ranges[:, None] * rays.directions - near.metres[:, None] * near.normals
    pixels = camera.project(points)
    normals = camera.project(points + pixel_m * near.normals) - pixels
    normals /= np.maximum(np.hypot(*normals.T), 1e-9)[:, None]

    keep = camera.sees(points) & (np.abs(near.metres) < _SKETCH_ERROR_M)
    groups, rays = rays.groups, tangent_rays(camera, np.where(keep[:, None], pixels, 0.0))
    for other in range(len(balls.groups) - 1):
        asked = np.where(keep & (groups != other), other, len(balls.groups))  # there is no such group
        behind = measure(balls, rays._replace(groups=asked), within_m=_TOUCHING_M)
        keep &= np.isnan(behind.metres) | (near.ranges < behind.ranges - _IN_FRONT_M)
    return pixels[keep], normals[keep], groups[keep]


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
