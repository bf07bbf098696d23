"""The calibration board: its corners, its symmetries and what is printed on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.rig.calibrate import aruco

DEFAULT_DICTIONARY = "4x4_250"
DEFAULT_MARKER_SHARE = 0.75
_MAX_CORNERS_A_SIDE = 50


@dataclass(frozen=True)
class Board:
    """A chessboard with `columns` by `rows` inner corners; a ChArUco board if it has a marker `dictionary`.

    Corners are numbered row by row from the top left. Grid coordinates count squares rightward and downward from
    corner 0. The board's own frame is in metres: origin in the middle, x right, y up, z out of the printed side.
    """

    columns: int
    rows: int
    square_m: float
    dictionary: str = ""
    marker_share: float = DEFAULT_MARKER_SHARE  # of a square's side
    inverted: bool = False  # printed white on black

    def __post_init__(self) -> None:
        fewest = 2 if self.dictionary else 3
        if not all(fewest <= side <= _MAX_CORNERS_A_SIDE for side in (self.columns, self.rows)):
            raise MocapError(
                f"A board of {self.columns}x{self.rows} inner corners cannot be used. "
                f"Use one with {fewest} to {_MAX_CORNERS_A_SIDE} each way."
            )
        if not 0.002 <= self.square_m <= 2.0:
            raise MocapError(f"Squares of {self.square_m * 1e3:g} mm are not credible. Give their side in millimetres.")
        if not 0.3 <= self.marker_share <= 0.95:
            raise MocapError("A marker's side must be 30 to 95 % of a square's. Give both in millimetres.")
        if self.dictionary and (needed := len(self.marker_squares())) > aruco.marker_count(self.dictionary):
            raise MocapError(
                f"The board has {needed} markers, more than '{self.dictionary}'. Name a larger dictionary."
            )

    def __str__(self) -> str:
        if self.dictionary:
            markers = self.dictionary + ", white on black" * self.inverted
            return f"ChArUco board of {self.columns + 1}x{self.rows + 1} squares ({markers})"
        return f"chessboard of {self.columns}x{self.rows} inner corners"

    @cached_property
    def grid(self) -> Array:
        """The corners (N, 2) in grid coordinates."""
        return np.mgrid[: self.rows, : self.columns][::-1].reshape(2, -1).T.astype(np.float64)

    @cached_property
    def points(self) -> Array:
        """The corners (N, 3) in the board's own frame."""
        flat = (self.grid - self.grid.mean(axis=0)) * [self.square_m, -self.square_m]
        return np.column_stack([flat, np.zeros(len(flat))])

    @cached_property
    def grid_turns(self) -> list[Array]:
        """For each turn that lays the corners on one another, the new number of every corner. The first is none."""
        numbers = np.arange(self.rows * self.columns).reshape(self.rows, self.columns)
        return [np.rot90(numbers, quarters).ravel() for quarters in range(0, 4, 1 if self.rows == self.columns else 2)]

    @cached_property
    def turns(self) -> list[Array]:
        """Those of `grid_turns` after which the print looks the same, so that one picture cannot tell them apart."""
        if self.dictionary or (self.columns + self.rows) % 2:
            return self.grid_turns[:1]
        return self.grid_turns[::2] if self.rows == self.columns and self.rows % 2 else self.grid_turns

    def marker_squares(self, first_is_white: bool = False) -> Array:
        """The middles (M, 2) of the white squares in grid coordinates, in the order of their markers' ids."""
        squares = np.mgrid[: self.rows + 1, : self.columns + 1][::-1].reshape(2, -1).T
        return np.asarray(squares[squares.sum(axis=1) % 2 != first_is_white] - 0.5)

    def black_boxes(self) -> Array:
        """All that is printed, as boxes (K, 4) of left, top, right and bottom in grid coordinates."""
        middles = self.marker_squares(first_is_white=True)
        boxes = [np.hstack([middles - 0.5, middles + 0.5])]
        for marker_id, middle in enumerate(self.marker_squares() if self.dictionary else ()):
            cells = aruco.marker_cells(self.dictionary, marker_id)
            side = self.marker_share / len(cells)
            starts = middle - self.marker_share / 2 + np.argwhere(cells)[:, ::-1] * side
            boxes.append(np.hstack([starts, starts + side]))
        return np.vstack(boxes)
