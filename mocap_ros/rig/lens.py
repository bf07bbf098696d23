"""Projection kernels. They take a camera as one flat row, `Camera.packed`, laid out as below."""

import math

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import inline_kernel, kernel

ROTATION, TRANSLATION, CENTRE = 0, 9, 12
FX, FY, CX, CY, SKEW = 15, 16, 17, 18, 19
DISTORTION = 20  # k1 k2 p1 p2 k3 k4 k5 k6, or for a fisheye k1 k2 k3 k4
FISHEYE, MAX_RADIUS_SQUARED, WIDTH, HEIGHT = 28, 29, 30, 31
PACKED_SIZE = 32
NEAREST_DEPTH_M = 0.01


@inline_kernel
def distort(camera: Array, x: float, y: float) -> tuple[float, float]:
    """OpenCV's lens models, on normalised coordinates (X/Z, Y/Z)."""
    k = DISTORTION
    r2 = x * x + y * y
    if camera[FISHEYE] != 0.0:
        radius = math.sqrt(r2) + 1e-12
        angle = math.atan(radius)
        a2 = angle * angle
        scale = angle * (1 + a2 * (camera[k] + a2 * (camera[k + 1] + a2 * (camera[k + 2] + a2 * camera[k + 3]))))
        return x * scale / radius, y * scale / radius
    radial = 1 + r2 * (camera[k] + r2 * (camera[k + 1] + r2 * camera[k + 4]))
    radial /= 1 + r2 * (camera[k + 5] + r2 * (camera[k + 6] + r2 * camera[k + 7]))
    p1, p2 = camera[k + 2], camera[k + 3]
    return x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x), y * radial + p1 * (r2 + 2 * y * y) + 2 * p2 * x * y


@inline_kernel
def to_camera(camera: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """A world point in the optical frame: R p + t."""
    return (
        camera[0] * x + camera[1] * y + camera[2] * z + camera[TRANSLATION],
        camera[3] * x + camera[4] * y + camera[5] * z + camera[TRANSLATION + 1],
        camera[6] * x + camera[7] * y + camera[8] * z + camera[TRANSLATION + 2],
    )


@inline_kernel
def project_point(camera: Array, x: float, y: float, z: float) -> tuple[float, float, float]:
    """Pixel (u, v) and depth of a world point.

    The depth is -1 behind the camera, and so far off axis that the lens polynomial folds back.
    """
    right, down, depth = to_camera(camera, x, y, z)
    if depth < NEAREST_DEPTH_M:
        return -1.0, -1.0, -1.0
    right, down = right / depth, down / depth
    if right * right + down * down > camera[MAX_RADIUS_SQUARED]:
        return -1.0, -1.0, -1.0
    right, down = distort(camera, right, down)
    return camera[FX] * right + camera[SKEW] * down + camera[CX], camera[FY] * down + camera[CY], depth


@inline_kernel
def undistort_pixel(camera: Array, u: float, v: float) -> tuple[float, float]:
    """Normalised coordinates (X/Z, Y/Z) of a pixel, by Newton's method.

    It keeps to the pixel's own side of the axis and inside the fold; a pixel that no ray reaches ends up at the fold.
    """
    goal_y = (v - camera[CY]) / camera[FY]
    goal_x = (u - camera[CX] - camera[SKEW] * goal_y) / camera[FX]
    inside = min(1.0, 0.9 * math.sqrt(camera[MAX_RADIUS_SQUARED] / (goal_x * goal_x + goal_y * goal_y + 1e-30)))
    x, y, step = inside * goal_x, inside * goal_y, 1e-6
    for _ in range(30):
        at_x, at_y = distort(camera, x, y)
        miss_x, miss_y = goal_x - at_x, goal_y - at_y
        if miss_x * miss_x + miss_y * miss_y < 1e-14:
            break
        a, c = distort(camera, x + step, y)
        b, d = distort(camera, x, y + step)
        a, b, c, d = a - at_x, b - at_x, c - at_y, d - at_y
        determinant = a * d - b * c
        if determinant <= 0.0:
            break
        next_x = x + step * (d * miss_x - b * miss_y) / determinant
        next_y = y + step * (a * miss_y - c * miss_x) / determinant
        if next_x * goal_x + next_y * goal_y <= 0.0:
            next_x, next_y = x / 2, y / 2
        elif next_x * next_x + next_y * next_y > camera[MAX_RADIUS_SQUARED]:
            outwards = (1 + math.sqrt(camera[MAX_RADIUS_SQUARED] / (x * x + y * y))) / 2
            next_x, next_y = x * outwards, y * outwards
        x, y = next_x, next_y
    return x, y


@inline_kernel
def pixel_ray(camera: Array, u: float, v: float) -> tuple[float, float, float]:
    """The unit direction, in the world, of the ray through a pixel."""
    x, y = undistort_pixel(camera, u, v)
    scale = 1.0 / math.sqrt(x * x + y * y + 1.0)
    return (
        (camera[0] * x + camera[3] * y + camera[6]) * scale,
        (camera[1] * x + camera[4] * y + camera[7]) * scale,
        (camera[2] * x + camera[5] * y + camera[8]) * scale,
    )


@kernel
def project_points(camera: Array, points: Array) -> Array:
    """Pixels (N, 2) of world points (N, 3); NaN where the camera cannot image the point."""
    pixels = np.empty((len(points), 2))
    for i in range(len(points)):
        u, v, depth = project_point(camera, points[i, 0], points[i, 1], points[i, 2])
        pixels[i, 0] = u if depth > 0 else np.nan
        pixels[i, 1] = v if depth > 0 else np.nan
    return pixels


@kernel
def pixel_rays(camera: Array, pixels: Array) -> Array:
    """Unit world directions (N, 3) of pixels (N, 2)."""
    rays = np.empty((len(pixels), 3))
    for i in range(len(pixels)):
        rays[i, 0], rays[i, 1], rays[i, 2] = pixel_ray(camera, pixels[i, 0], pixels[i, 1])
    return rays
