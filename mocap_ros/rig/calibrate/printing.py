"""A board to print at its true size."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from mocap_ros.errors import MocapError
from mocap_ros.rig.calibrate.board import Board

_SUFFIXES = (".pdf", ".svg", ".png")
_MARGIN = 1.6  # squares from the outer corners to the sheet's edge; detectors need white around the pattern
_PNG_PX_A_SQUARE, _PNG_MAX_SIDE_PX = 480, 8000
_INCH_M = 0.0254


def write_board(path: Path, board: Board, caption: str) -> tuple[float, float]:
    """Write the sheet as PDF, SVG or PNG, and return its width and height in metres."""
    if path.suffix.lower() not in _SUFFIXES:
        raise MocapError(f"{path} has no suffix that a board can be written as. Use {', '.join(_SUFFIXES)}.")
    squares = np.array([board.columns, board.rows]) - 1 + 2 * _MARGIN
    square_inch = board.square_m / _INCH_M
    figure = Figure(figsize=tuple(squares * square_inch), facecolor="white")
    axes = figure.add_axes((0, 0, 1, 1))
    axes.set(xlim=(-_MARGIN, squares[0] - _MARGIN), ylim=(squares[1] - _MARGIN, -_MARGIN))
    axes.set_axis_off()
    # One outline for all boxes: separate ones would print with hairlines between them.
    outline = Outline.make_compound_path_from_polys(board.black_boxes()[:, [[0, 1], [2, 1], [2, 3], [0, 3]]])
    axes.add_artist(PathPatch(outline, facecolor="black", linewidth=0, snap=False))
    font_pt = 72 * square_inch * min(0.1, squares[0] / len(caption))
    axes.text(-1, squares[1] - _MARGIN - 0.15, caption, fontsize=font_pt, color="0.5", parse_math=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=min(_PNG_PX_A_SQUARE, _PNG_MAX_SIDE_PX // squares.max()) / square_inch)
    return float(squares[0] * board.square_m), float(squares[1] * board.square_m)
