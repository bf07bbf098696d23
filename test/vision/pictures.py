"""A drawn room with a drawn person, whose exact coverage of each pixel is known."""

import functools

import cv2
import numpy as np

SIZE = (300, 220)  # not whole tiles


def blotches(seed, scale, shape=SIZE[::-1]):
    """A smooth random field with a standard deviation of 1."""
    field = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=shape), (0, 0), scale)
    return field / field.std()


@functools.cache
def room():
    picture = np.empty((*SIZE[::-1], 3))
    picture[:90], picture[90:] = (170, 175, 165), (80, 115, 150)
    picture[20:70, 20:70], picture[30:60, 230:285] = (60, 60, 140), (130, 90, 40)
    picture[100::17] *= 0.7
    return picture * (1 + 0.04 * blotches(1, 3)[..., None])


def figure(x=150):
    """Coverage, 0 to 1. One arm is thin and raised; the other rests on the hip and encloses a gap."""
    fine = np.zeros((SIZE[1] * 4, SIZE[0] * 4), np.uint8)
    for start, end, width in (
        ((0, 35), (0, 40), 22), ((0, 66), (0, 115), 34), ((-9, 120), (-18, 195), 15), ((9, 120), (20, 195), 15),
        ((-15, 60), (-65, 35), 6), ((15, 60), (45, 90), 9), ((45, 90), (15, 120), 9),
    ):  # fmt: skip
        cv2.line(fine, (4 * (x + start[0]), 4 * start[1]), (4 * (x + end[0]), 4 * end[1]), 255, 4 * width)
    return cv2.resize(fine, SIZE, interpolation=cv2.INTER_AREA) / 255


def shadow(x=150, depth=0.35, softness=5.0):
    """The share of light left by a shadow that runs from the feet."""
    cast = cv2.line(np.zeros(SIZE[::-1]), (x, 195), (x + 110, 165), 1.0, 26)
    return 1 - depth * cv2.GaussianBlur(cast, (0, 0), softness)[..., None]


def film(seed, coverage=None, colour=(150, 60, 40), light=1.0, shade=1.0, noise=2.0, scene=None):
    picture = (room() if scene is None else scene) * shade
    if coverage is not None:
        picture = picture + coverage[..., None] * (np.asarray(colour, float) - picture)
    picture = picture * light + noise * np.random.default_rng(seed).standard_normal(picture.shape, np.float32)
    return np.clip(picture.round(), 0, 255).astype(np.uint8)


def iou(mask, coverage):
    found, true = mask > 0, coverage > 0.5
    return (found & true).sum() / (found | true).sum()
