"""Procedural colours and grey patterns, for cloth and for rooms."""

import colorsys

import cv2
import numpy as np

from mocap_ros.arrays import Array

ROOM_PATTERNS = ("plaster", "carpet", "planks", "tiles", "bricks", "picture")
ROOM_PATTERN_TEXELS = 384
ROOM_TEXEL_M = 0.01


def smoothstep(values: Array, start: float, end: float) -> Array:
    """0 at `start`, 1 at `end`, and flat at both."""
    share = np.clip((values - start) / (end - start), 0.0, 1.0)
    return np.asarray(share * share * (3 - 2 * share))


def draw_colour(random: np.random.Generator, saturation: tuple[float, float], value: tuple[float, float]) -> Array:
    """Blue, green and red from 0 to 1, of any hue."""
    return np.array(colorsys.hsv_to_rgb(random.random(), random.uniform(*saturation), random.uniform(*value))[::-1])


def mottle(random: np.random.Generator, shape: tuple[int, ...], cell: tuple[float, float]) -> Array:
    """Smooth noise of about unit deviation, with blobs of `cell` (rows, columns) texels."""
    coarse = random.standard_normal((int(shape[0] / cell[0]) + 2, int(shape[1] / cell[1]) + 2), np.float32)
    return cv2.resize(coarse, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC)


def room_patterns(random: np.random.Generator) -> Array:
    """A square of brightness around 1 for each of `ROOM_PATTERNS`, one below the other."""
    shape = (ROOM_PATTERN_TEXELS, ROOM_PATTERN_TEXELS)
    rows, columns = np.indices(shape)

    def courses(height: int, length: int, staggered: bool, spread: float, seam: float) -> Array:
        course = rows // height
        along = columns + random.integers(length, size=shape[0])[course] * staggered
        tones = random.normal(1, spread, (shape[0] // height + 1, shape[1] // length + 2))
        return np.asarray(tones[course, along // length] * (1 - seam * ((rows % height == 0) | (along % length == 0))))

    clouds, grain = mottle(random, shape, (45, 45)), mottle(random, shape, (2.5, 2.5))
    patterns = [
        1 + 0.012 * clouds + 0.012 * grain,
        1 + 0.025 * clouds + 0.06 * grain,
        courses(12, 128, True, 0.06, 0.22) + 0.035 * mottle(random, shape, (1.5, 30)),
        courses(48, 48, False, 0.035, 0.25) + 0.015 * clouds + 0.015 * grain,
        courses(16, 40, True, 0.035, 0.15) + 0.02 * grain,
        1 + 0.2 * np.round(mottle(random, shape, (25, 25))).clip(-2, 2),
    ]
    return np.concatenate(patterns).astype(np.float32)
