"""A rig and its volume, drawn from above and from the side."""

import io
import itertools

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from mocap_ros.arrays import Array
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import views_needed

_PLAN_COLUMNS, _PLAN_ROWS = 61, 21
_MARKS = "123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ$%&"
_WAIST_M = 1.0


def camera_mark(index: int) -> str:
    """The character that stands for a camera in `plan_text`."""
    return _MARKS[index]


def plan_text(rig: Rig) -> str:
    """The rig from above, for a terminal: x to the right, y up."""
    corners = np.array([rig.volume.lower_m, rig.volume.upper_m, *(camera.centre for camera in rig.cameras)])[:, :2]
    # A character is twice as tall as it is wide.
    cell_m = np.array([1, 2]) * max(np.ptp(corners, axis=0) / [_PLAN_COLUMNS - 1, 2 * (_PLAN_ROWS - 1)])
    origin = corners.min(axis=0)
    columns, rows = np.round(np.ptp(corners, axis=0) / cell_m).astype(int) + 1
    places = origin + np.stack(np.meshgrid(np.arange(columns), np.arange(rows)), axis=-1) * cell_m
    inside = ((places >= corners[0] - cell_m / 2) & (places <= corners[1] + cell_m / 2)).all(axis=-1)
    shared = _views(rig, places) >= views_needed(len(rig.cameras))
    plan = np.where(inside, np.where(shared, "#", "."), " ")
    for mark, place in [("+", np.zeros(2)), *((camera_mark(i), c.centre[:2]) for i, c in enumerate(rig.cameras))]:
        column, row = np.round((place - origin) / cell_m).astype(int)
        if 0 <= column < columns and 0 <= row < rows:
            plan[row, column] = mark
    legend = f"From above, {cell_m[0]:.2f} m a column: + origin, . volume, # in view of enough cameras at waist height"
    return "\n".join([legend, *("  " + "".join(row).rstrip() for row in plan[::-1])])


def rig_png(rig: Rig, path: Array | None = None) -> bytes:
    """A picture of the cameras, their fields of view, the volume, and how many cameras see each place in it.

    `path` (N, 3) adds the places where a person was.
    """
    figure = Figure(figsize=(13, 5), layout="constrained")
    above, side = figure.subplots(1, 2)
    lower, upper = np.array(rig.volume.lower_m), np.array(rig.volume.upper_m)
    xs, ys = (np.linspace(lower[axis], upper[axis], 120) for axis in (0, 1))
    views = _views(rig, np.stack(np.meshgrid(xs, ys), axis=-1))
    shading = above.pcolormesh(xs, ys, views, cmap="Greens", vmin=0, vmax=1.3 * len(rig.cameras))
    bar = figure.colorbar(shading, ax=above, label=f"cameras that see the place at {_WAIST_M:g} m", shrink=0.6)
    bar.set_ticks(range(0, len(rig.cameras) + 1, 1 + len(rig.cameras) // 10))
    bar.ax.set_ylim(0, len(rig.cameras))
    for axes, (a, b), title in ((above, (0, 1), "From above"), (side, (0, 2), "From the side")):
        axes.add_patch(Rectangle((lower[a], lower[b]), upper[a] - lower[a], upper[b] - lower[b], fill=False, ls="--"))
        for index, camera in enumerate(rig.cameras):
            length_m = 0.18 * np.linalg.norm(camera.centre - rig.volume.centre_m)
            corners = camera.centre + length_m * camera.rays(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) * camera.size)
            edges = [*itertools.pairwise([*corners, corners[0]]), *((camera.centre, corner) for corner in corners)]
            for start, end in edges:
                axes.plot([start[a], end[a]], [start[b], end[b]], color=f"C{index % 10}", lw=1)
            place = (camera.centre[a], camera.centre[b])
            axes.annotate(camera.name, place, (4, 4), textcoords="offset points", parse_math=False)
        axes.plot(0, 0, "k+")
        if path is not None:
            axes.plot(path[:, a], path[:, b], "k.", markersize=3)
        axes.set(title=title, xlabel=f"{'xyz'[a]} (m)", ylabel=f"{'xyz'[b]} (m)", aspect="equal")
        axes.margins(0.1)
    side.axhline(0, color="grey", lw=1)
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    return picture.getvalue()


def _views(rig: Rig, places: Array) -> Array:
    points = np.dstack([places, np.full(places.shape[:2], _WAIST_M)])
    return np.asarray(np.sum([camera.sees(points) for camera in rig.cameras], axis=0))
