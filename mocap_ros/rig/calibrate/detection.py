"""Finds a board in one picture."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig.calibrate.aruco import families, find_markers, marker_count
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.rig.calibrate.corners import apply_homographies, local_homographies, refine_corners

_SEARCH_SIDE_PX, _CROP_SIDE_PX, _SMALLEST_SIDE_PX = 1000, 560, 32
_MIN_CORNERS = 6
_EQUALISING = cv2.CALIB_CB_ADAPTIVE_THRESH | cv2.CALIB_CB_NORMALIZE_IMAGE  # slow on the noise of plain walls
_MARKER_OUTLINE = np.array([[-0.5, -0.5], [0.5, -0.5], [0.5, 0.5], [-0.5, 0.5]])
_FEWEST_TO_RECOGNISE, _MOST_MARKERS = 4, 0.7  # a count of markers, and a share of them
_MARKER_REACH = 1.6  # squares; corners farther from every marker are not looked for


@dataclass(frozen=True, eq=False)
class Sighting:
    """The corners `ids` (N,) of the board at `pixels` (N, 2). `motion` (N, 2, 2) is velocity and acceleration."""

    ids: Array
    pixels: Array
    motion: Array

    @classmethod
    def still(cls, ids: Array, pixels: Array) -> "Sighting":
        """Corners that do not move."""
        return cls(ids, pixels, np.zeros((len(ids), 2, 2)))

    def later(self, step_s: float) -> "Sighting":
        """The same corners a moment later."""
        return Sighting(
            self.ids, self.pixels + self.motion @ (step_s, step_s**2 / 2), self.motion @ [[1, 0], [step_s, 1]]
        )

    def turned(self, turn: Array) -> "Sighting":
        """The same corners, numbered as after one of `Board.turns`."""
        return replace(self, ids=turn[self.ids])


def find_board(grey: Array, board: Board, thorough: bool = True) -> Sighting | None:
    """The board's corners in a grey picture: any part of a ChArUco board, but a chessboard only when it is whole.

    A `thorough` search finds a few more chessboards, and takes several times longer where there is none.
    """
    if min(grey.shape) < _SMALLEST_SIDE_PX:
        return None
    for guess in _charuco_guesses(grey, board) if board.dictionary else _chessboard_guesses(grey, board, thorough):
        rough = _refined(grey, board, *guess)
        if rough and (sighting := measured_again(grey, board, rough)):
            return sighting
    return None


def measured_again(grey: Array, board: Board, near: Sighting) -> Sighting | None:
    """The corners of a board that is within a pixel or two of an earlier sighting."""
    grid = board.grid[near.ids]
    return _refined(grey, board, near.ids, near.pixels, local_homographies(grid, near.pixels, grid))


def _refined(grey: Array, board: Board, ids: Array, pixels: Array, homographies: Array) -> Sighting | None:
    # Two markers face each other across a corner, so their black borders are symmetric too.
    clear = (1 - board.marker_share) / 2 + board.marker_share / 12 if board.dictionary else 1.0
    pixels, good = refine_corners(grey, pixels, homographies, clear)
    return Sighting.still(ids[good], pixels[good]) if _spans_the_board(board, ids[good]) else None


def with_motion(board: Board, sighting: Sighting, grey: Array, neighbours: Mapping[float, Array]) -> Sighting | None:
    """The sighting with its motion, from the frames that lie some seconds off. None if it can be followed to none."""
    moves = {step_s: _move(board, sighting, grey, neighbour) for step_s, neighbour in neighbours.items()}
    known = {step_s: move for step_s, move in moves.items() if move is not None}
    if not known:
        return None
    powers = np.array([[step_s, step_s**2 / 2][: len(known)] for step_s in known])
    motion = np.zeros_like(sighting.motion)
    motion[..., : len(known)] = np.stack(list(known.values()), axis=-1) @ np.linalg.inv(powers).T
    return replace(sighting, motion=motion)


def _move(board: Board, sighting: Sighting, grey: Array, neighbour: Array) -> Array | None:
    start = sighting.pixels.astype(np.float32)
    end, _, _ = cv2.calcOpticalFlowPyrLK(grey, neighbour, start, start.copy(), winSize=(15, 15), maxLevel=3)
    flow, agreeing = cv2.findHomography(start, end, cv2.RANSAC, 1.5)
    if flow is None or agreeing.mean() < 0.6:
        return None
    guess = apply_homographies(flow[None], sighting.pixels[None])[0]
    there = measured_again(neighbour, board, replace(sighting, pixels=guess))
    # Flow that slipped by a square loses a whole row of corners.
    if there is None or len(there.ids) < 0.92 * len(sighting.ids):
        return None
    guess[np.isin(sighting.ids, there.ids)] = there.pixels
    return np.asarray(guess - sighting.pixels)


def _spans_the_board(board: Board, ids: Array) -> bool:
    """Whether these corners fix a pose: enough of them, and off one line."""
    if len(ids) < (min(_MIN_CORNERS, len(board.grid)) if board.dictionary else 0.75 * len(board.grid)):
        return False
    return bool(np.linalg.eigvalsh(np.cov(board.grid[ids].T))[0] > 0.2)


def _scalings(grey: Array) -> Iterator[tuple[Array, float]]:
    """The picture at the sizes worth searching, cheapest first, and the size of their pixels in its own."""
    halvings = max(0, int(np.ceil(np.log2(min(max(grey.shape), 4 * min(grey.shape)) / _SEARCH_SIDE_PX))))
    for scale in [0.5**count for count in range(halvings, -1, -1)] if halvings else [1.0, 2.0]:
        method = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
        yield cv2.resize(grey, None, fx=scale, fy=scale, interpolation=method), 1 / scale


def _chessboard_candidates(grey: Array, board: Board, thorough: bool) -> Iterator[Array]:
    """A search that fails costs a hundred times one that succeeds, so the likeliest come first."""
    shape = board.columns, board.rows
    picture, pixel = next(_scalings(grey))
    if thorough or cv2.checkChessboard(picture, shape):
        yield from _scaled(cv2.findChessboardCorners(picture, shape, flags=cv2.CALIB_CB_ADAPTIVE_THRESH), pixel)
    if box := _crowd_of_corners(grey, len(board.grid)):  # a small board needs enlarging, and its own contrast
        left, top, right, bottom = box
        scale = min(3.0, _CROP_SIDE_PX / max(right - left, bottom - top))
        method = cv2.INTER_AREA if scale < 1 else cv2.INTER_CUBIC
        crop = cv2.resize(grey[top:bottom, left:right], None, fx=scale, fy=scale, interpolation=method)
        for corners in _scaled(cv2.findChessboardCorners(crop, shape, flags=_EQUALISING), 1 / scale):
            yield corners + np.array([left, top])
    if thorough:  # this one copes with blur, and with squares that run together
        yield from _scaled(cv2.findChessboardCornersSB(picture, shape), pixel)
        for larger, size in itertools.islice(_scalings(grey), 1, None):
            if box or cv2.checkChessboard(larger, shape):
                yield from _scaled(cv2.findChessboardCorners(larger, shape, flags=_EQUALISING), size)


def _scaled(search: tuple[bool, Array], pixel: float) -> list[Array]:
    found, corners = search
    return [(corners.reshape(-1, 2) + 0.5) * pixel - 0.5] if found else []


def _crowd_of_corners(grey: Array, count: int) -> tuple[int, int, int, int] | None:
    """Left, top, right and bottom around the strongest `count` saddle points, if most of them stand close together."""
    smooth = cv2.GaussianBlur(grey.astype(np.float32), (0, 0), 1.5)
    xx, xy, yy = (cv2.Sobel(smooth, cv2.CV_32F, 2 - order, order) for order in range(3))
    saddle = xy * xy - xx * yy
    peaks = np.argwhere((saddle == cv2.dilate(saddle, np.ones((5, 5)))) & (saddle > 0.05 * saddle.max()))
    if len(peaks) < count:
        return None
    points = peaks[np.argsort(saddle[peaks[:, 0], peaks[:, 1]])[-count:], ::-1]
    middle = np.median(points, axis=0)
    reach = 4 * np.median(np.abs(points - middle), axis=0) + 16
    if reach.max() > 0.4 * max(grey.shape):
        return None
    (left, top), (right, bottom) = np.clip([middle - reach, middle + reach], 0, grey.shape[::-1]).astype(int).tolist()
    return left, top, right, bottom


def _chessboard_guesses(grey: Array, board: Board, thorough: bool) -> Iterator[tuple[Array, Array, Array]]:
    for corners in _chessboard_candidates(grey, board, thorough):
        pixels = _numbered_from_the_front(grey, board, corners.astype(np.float64))
        # Given the wrong counts, OpenCV may return every other row of the board, or a part of it.
        if abs(_alternation(grey, board, pixels)) > 0.8 and not _pattern_goes_on(grey, board, pixels):
            yield np.arange(len(pixels)), pixels, local_homographies(board.grid, pixels, board.grid)


def _numbered_from_the_front(grey: Array, board: Board, pixels: Array) -> Array:
    """Detectors start at any corner. Start where the print says, and where it cannot, at the picture's top left."""
    across, down = pixels[1] - pixels[0], pixels[board.columns] - pixels[0]
    if across[0] * down[1] < across[1] * down[0]:
        pixels = pixels.reshape(board.rows, board.columns, 2)[::-1].reshape(-1, 2)

    numberings = (pixels[turn] for turn in board.grid_turns)
    return min(numberings, key=lambda each: (_alternation(grey, board, each) < 0, each[0].sum()))


def _alternation(grey: Array, board: Board, pixels: Array) -> float:
    """1 if the squares between the corners are black and white in turn, starting with black; -1 with white."""
    corners = pixels.reshape(board.rows, board.columns, 2)
    x, y = np.rint((corners[:-1, :-1] + corners[1:, 1:]) / 2).astype(int).T
    levels = grey[y.clip(0, grey.shape[0] - 1), x.clip(0, grey.shape[1] - 1)].astype(int)
    signs = 1 - 2 * (np.indices(levels.shape).sum(axis=0) % 2)
    steps = np.diff(levels, axis=0) * signs[:-1], np.diff(levels, axis=1) * signs[:, :-1]
    return float(np.mean([np.sign(each).mean() for each in steps]))


def _pattern_goes_on(grey: Array, board: Board, pixels: Array) -> bool:
    """Whether there are corners beyond an edge: then this is some part of a larger board, and nobody knows which."""
    x, y = board.grid.T
    edges = [board.grid[x == 0] - (1, 0), board.grid[x == x.max()] + (1, 0)]
    edges += [board.grid[y == 0] - (0, 1), board.grid[y == y.max()] + (0, 1)]
    homographies = local_homographies(board.grid, pixels, np.vstack(edges))
    _, good = refine_corners(grey, homographies[:, :2, 2] / homographies[:, 2:, 2], homographies, 1.0)
    return any(part.mean() > 0.6 for part in np.split(good, np.cumsum([len(edge) for edge in edges[:-1]])))


def _markers(picture: Array, board: Board, mirrored: bool) -> tuple[Array, Array]:
    """As `find_markers`. A board may have its mirror image on the back, which shows the same corners."""
    picture = 255 - picture if board.inverted else picture
    ids, outlines = find_markers(cv2.flip(picture, 1) if mirrored else picture, board.dictionary)
    return ids, outlines * (-1, 1) + (picture.shape[1] - 1, 0) if mirrored else outlines


def _best_layout(board: Board, ids: Array, outlines: Array) -> tuple[Array, Array]:
    # Before 4.6, OpenCV began boards that have an even number of rows with a white square.
    layouts = (
        _placed_markers(board, white, ids, outlines) for white in ((False, True) if board.rows % 2 else (False,))
    )
    return max(layouts, key=lambda markers: len(markers[0]))


def recognised(board: Board, pictures: Iterable[Array]) -> Board:
    """The ChArUco board that grey pictures show: `board`, or else its like in another dictionary, inverted, or with
    columns and rows exchanged. The first picture that shows most of a board decides.
    """
    count = len(board.marker_squares())
    names = [board.dictionary, *(name for name in families() if marker_count(name) >= count)]
    prints = [
        replace(board, dictionary=name, inverted=board.inverted != other) for name in names for other in (False, True)
    ]
    best, most = board, _FEWEST_TO_RECOGNISE - 1
    for picture in (next(_scalings(grey))[0] for grey in pictures if min(grey.shape) >= _SMALLEST_SIDE_PX):
        for each, mirrored in itertools.product(prints, (False, True)):
            markers = _markers(picture, each, mirrored)
            for shaped in (each, replace(each, columns=each.rows, rows=each.columns)):
                if (placed := len(_best_layout(shaped, *markers)[0])) > most:
                    best, most = shaped, placed
            if most > max(_FEWEST_TO_RECOGNISE - 1, _MOST_MARKERS * count):
                return best
    return best


def _charuco_guesses(grey: Array, board: Board) -> Iterator[tuple[Array, Array, Array]]:
    """Only the markers come from OpenCV, whose versions disagree on a board's layout and on where its corners lie."""
    best, sides = (np.empty((0, 2)), np.empty((0, 4, 2))), [False, True]
    for picture, pixel in _scalings(grey):
        for mirrored in sides:
            ids, outlines = _markers(picture, board, mirrored)
            placed = _best_layout(board, ids, (outlines + 0.5) * pixel - 0.5)
            best = max(best, placed, key=lambda markers: len(markers[0]))
            if len(placed[0]) >= _FEWEST_TO_RECOGNISE:
                sides = [mirrored]
                break
        if len(best[0]) > _MOST_MARKERS * len(board.marker_squares()):
            break
    middles, outlines = best
    if len(middles) < 3:
        return
    ids = np.flatnonzero(np.linalg.norm(board.grid[:, None] - middles, axis=2).min(axis=1) < _MARKER_REACH)
    homographies = local_homographies(_marker_grid(board, middles), outlines.reshape(-1, 2), board.grid[ids])
    yield ids, homographies[:, :2, 2] / homographies[:, 2:, 2], homographies


def _marker_grid(board: Board, middles: Array) -> Array:
    return np.asarray((middles[:, None] + _MARKER_OUTLINE * board.marker_share).reshape(-1, 2))


def _placed_markers(board: Board, first_is_white: bool, ids: Array, outlines: Array) -> tuple[Array, Array]:
    """The grid places (M, 2) and outlines (M, 4, 2) of the markers that fit this layout; none unless most do."""
    squares = board.marker_squares(first_is_white)
    middles, outlines = squares[ids[ids < len(squares)]], outlines[ids < len(squares)]
    if len(middles) >= 3:
        side_px = np.median(np.linalg.norm(outlines[:, 0] - outlines[:, 2], axis=1)) / board.marker_share / 2**0.5
        fitted, agreeing = cv2.findHomography(
            _marker_grid(board, middles), outlines.reshape(-1, 2), cv2.RANSAC, side_px / 4
        )
        if fitted is not None and (whole := agreeing.reshape(-1, 4).all(axis=1)).mean() > 0.6:
            return middles[whole], outlines[whole]
    return middles[:0], outlines[:0]
