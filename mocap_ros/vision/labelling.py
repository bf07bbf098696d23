"""From each cell's evidence to regions: neighbours agree unless an edge parts them."""

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import loop_kernel
from mocap_ros.vision.evidence import STEPS_PER_NAT
from mocap_ros.vision.scene import F

Q = np.array([4.0, 16.0, 0.3, 2], F)


def label_cells(odds: Array, colours: Array) -> Array:
    """Foreground (255) by min-sum belief propagation on a Potts model, in sweeps along columns and rows."""
    down, right = np.empty_like(odds), np.empty_like(odds)
    _bonds(colours.reshape(len(colours), -1), odds.shape[1], Q, down.ravel())
    _bonds(colours.reshape(len(colours), -1), 1, Q, right.ravel())
    right = cv2.transpose(right)
    belief = odds
    for _ in range(int(Q[3])):
        vertical = _messages(belief, down)
        belief = cv2.add(odds, cv2.transpose(_messages(cv2.transpose(cv2.add(odds, vertical)), right)))
    return cv2.compare(cv2.add(belief, vertical), 0, cv2.CMP_GT)


def _messages(belief: Array, bonds: Array) -> Array:
    messages = np.empty_like(belief)
    _sweep(belief, bonds, np.empty(belief.shape[1], np.int16), messages)
    return messages


@loop_kernel
def _bonds(colours: Array, step: int, q: Array, bonds: Array) -> None:
    luma, u, v = colours[4], colours[5], colours[6]
    next_luma, next_u, next_v = luma[step:], u[step:], v[step:]
    strength, scale, least = q[0] * F(STEPS_PER_NAT), q[1], q[2] * F(STEPS_PER_NAT)
    for i in range(len(bonds) - step):
        contrast = (luma[i] - next_luma[i]) ** 2 + F(2) * ((u[i] - next_u[i]) ** 2 + (v[i] - next_v[i]) ** 2)
        bonds[i] = np.int16(least + strength * scale / (scale + contrast))


@loop_kernel
def _sweep(belief: Array, bonds: Array, carried: Array, messages: Array) -> None:
    height, width = belief.shape
    for x in range(width):
        messages[0, x] = carried[x] = 0
    for y in range(height - 1):
        for x in range(width):
            carried[x] = max(min(np.int16(carried[x] + belief[y, x]), bonds[y, x]), np.int16(-bonds[y, x]))
            messages[y + 1, x] = carried[x]
    for x in range(width):
        carried[x] = 0
    for y in range(height - 2, -1, -1):
        for x in range(width):
            carried[x] = max(min(np.int16(carried[x] + belief[y + 1, x]), bonds[y, x]), np.int16(-bonds[y, x]))
            messages[y, x] += carried[x]


def tidy(labels: Array, smallest_blob: float, largest_hole: float) -> None:
    """Drop small blobs and fill small holes, in place. Areas are in cells; no other outline moves."""
    outlines, hierarchy = cv2.findContours(labels, cv2.RETR_CCOMP, cv2.CHAIN_APPROX_NONE)
    holes, blobs = [], []
    for index, outline in enumerate(outlines):
        # Pick's theorem: an outline runs through the centres of the foreground's border cells.
        area, border = cv2.contourArea(outline), len(outline) / 2
        if hierarchy[0, index, 3] >= 0:
            if area - border + 1 <= largest_hole:
                holes.append(outline)
        elif area + border + 1 < smallest_blob:
            blobs.append(outline)
    for chosen, value in ((holes, 255), (blobs, 0)):
        for outline in chosen:
            cv2.drawContours(labels, [outline], 0, value, cv2.FILLED)
