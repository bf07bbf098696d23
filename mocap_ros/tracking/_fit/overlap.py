"""How well a drawn body accounts for the cells of every view: the score that ranks whole hypotheses."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import CAPSULE_COUNT
from mocap_ros.compiled import loop_kernel
from mocap_ros.tracking._evidence.colour import mismatch
from mocap_ros.tracking._evidence.raster import NOTHING, Picture
from mocap_ros.tracking._evidence.silhouette import BACKGROUND, FOREGROUND, GRID, Evidence
from mocap_ros.tracking._fit.problem import Weights

# Columns of a tally: cells on the foreground, on the background and on the unknown, and the summed colour mismatch.
COVERED, SPILT, UNSEEN, MISMATCH = FOREGROUND, BACKGROUND, 2, 3
UNEXPLAINED = CAPSULE_COUNT  # the row for foreground that nobody covers
SOLID = 3  # its column for the part of that which is more than a sliver along the outline


def empty_tally(cameras: int) -> Array:
    """(cameras, capsules + 1, 4)."""
    return np.zeros((cameras, CAPSULE_COUNT + 1, 4))


@loop_kernel
def survey(evidence: Evidence, picture: Picture, palette: Array, weights: Weights, tally: Array) -> float:
    """Count each capsule's visible cells into `tally`, and return the cost of all that disagrees."""
    tally[:] = 0.0
    cost = 0.0
    for c in range(len(tally)):
        labels, cells, counts = picture.labels[c], evidence.cells[c], tally[c]
        unexplained, solid = 0, 0
        for row in range(GRID):
            drawn = 0
            for column in range(GRID):
                unexplained += (labels[row, column] == NOTHING) & (cells[row, column] == FOREGROUND)
                drawn += labels[row, column] != NOTHING
            for column in range(GRID if drawn else 0):
                capsule = labels[row, column]
                if capsule == NOTHING:
                    continue
                if capsule >= 0:
                    counts[capsule, cells[row, column]] += 1.0
                if cells[row, column] == FOREGROUND and evidence.coloured[c]:
                    unlike = mismatch(palette, evidence.colours, c, capsule, row, column)
                    cost += evidence.weights[c] * weights.colour * unlike
                    if capsule >= 0:
                        counts[capsule, MISMATCH] += unlike
        for row in range(GRID - 1):
            upper, lower, over, under = cells[row], cells[row + 1], labels[row], labels[row + 1]
            for column in range(GRID - 1):
                filled = upper[column] & upper[column + 1] & lower[column] & lower[column + 1] & FOREGROUND
                solid += filled & ((over[column] & over[column + 1] & under[column] & under[column + 1]) == NOTHING)
        counts[UNEXPLAINED, COVERED], counts[UNEXPLAINED, SOLID] = unexplained, solid
        cost += evidence.weights[c] * weights.unexplained_cell * unexplained
        for capsule in range(CAPSULE_COUNT):
            cost += evidence.weights[c] * weights.spilt_cell * counts[capsule, SPILT]
    return cost
