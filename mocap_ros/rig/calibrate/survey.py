"""Where each camera saw the board, instant by instant."""

import os
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import NamedTuple

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.progress import progress_bar
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.rig.calibrate.detection import Sighting, find_board, measured_again, with_motion

_STILL_PX, _MOVING_PX_A_SECOND = 0.5, 5.0
_THUMBNAIL, _UNCHANGED_LEVELS = (160, 120), 10
_THOROUGH_EVERY = 10  # of a video's shots, which have many more to spare than a few photographs


class Shot(NamedTuple):
    """A camera's grey picture for an instant.

    The instant is `early_s` after the picture. `neighbours` are a video's frames before and after, by seconds off.
    """

    instant: int
    grey: Array
    early_s: float = 0.0
    neighbours: Mapping[float, Array] = MappingProxyType({})


@dataclass(eq=False)
class Survey:
    """By camera name: its image size, and its sightings by instant.

    `rests` gives, for each instant at which the board lay still, how many instants were merged into it.
    """

    sizes: dict[str, tuple[int, int]]
    sightings: dict[str, dict[int, Sighting]]
    rests: dict[int, int] = field(default_factory=dict)


def survey(board: Board, shots: Mapping[str, Iterator[Shot]], instant_count: int | None = None) -> Survey:
    """Look for the board in each camera's shots."""
    found = Survey({}, {name: {} for name in shots})
    searches = [_search(board, name, each, found) for name, each in shots.items()]
    # One shot of each camera at a time, so that Ctrl-C never waits for a whole video.
    with progress_bar("board", instant_count, "instants") as advance, ThreadPoolExecutor(os.cpu_count()) as pool:
        while any(list(pool.map(lambda search: next(search, False), searches))):
            advance(1)
    return _with_rests_merged(board, found)


def _search(board: Board, name: str, shots: Iterator[Shot], found: Survey) -> Iterator[bool]:
    """Enter one camera's sightings in `found`, pausing after each shot."""
    searched: Array | None = None  # the last picture that was searched, shrunk
    last: Sighting | None = None
    seen, moving, lost = found.sightings[name], 0, []
    for count, shot in enumerate(shots):
        found.sizes[name] = shot.grey.shape[1], shot.grey.shape[0]
        small = cv2.resize(shot.grey, _THUMBNAIL, interpolation=cv2.INTER_AREA)
        if last and searched is not None and _is_unchanged(small, searched, last.pixels / found.sizes[name]):
            sighting = measured_again(shot.grey, board, last)
        else:
            thorough = not shot.neighbours or count % _THOROUGH_EVERY == 0
            searched, sighting = small, (last := find_board(shot.grey, board, thorough))
        if sighting:
            followed = with_motion(board, sighting, shot.grey, shot.neighbours)
            seen[shot.instant] = (followed or sighting).later(shot.early_s)
            if followed:
                moving += np.abs(followed.motion[..., 0]).mean() > _MOVING_PX_A_SECOND
            else:
                lost.append(shot.instant)
        yield True
    # A board too fast to follow is out of step between cameras; unless this is a series of stills, with none followed.
    for instant in lost if moving > len(lost) else ():
        del seen[instant]


def _is_unchanged(small: Array, earlier: Array, corners: Array) -> bool:
    """Whether two thumbnails are alike around `corners`, which are in shares of the picture."""
    left, top, width, height = cv2.boundingRect((corners * _THUMBNAIL).clip(0).astype(np.float32))
    return bool(cv2.absdiff(small, earlier)[top : top + height, left : left + width].max() < _UNCHANGED_LEVELS)


def _with_rests_merged(board: Board, found: Survey) -> Survey:
    """A board at rest counts once, with its corners averaged; or one view would outvote all the others."""
    runs: list[tuple[list[int], dict[str, list[Sighting]]]] = []
    for instant in sorted({instant for seen in found.sightings.values() for instant in seen}):
        now = {name: seen[instant] for name, seen in found.sightings.items() if instant in seen}
        before = runs[-1][1] if runs else {}
        again = {name: _in_place(board, before[name][0], now[name]) for name in now if name in before}
        if not again or None in again.values():
            runs.append(([], {}))
            again = {}
        runs[-1][0].append(instant)
        for name in now:
            runs[-1][1].setdefault(name, []).append(again.get(name) or now[name])
    sightings = {
        name: {instants[0]: _mean(board, seen[name]) for instants, seen in runs if name in seen}
        for name in found.sightings
    }
    return Survey(found.sizes, sightings, {instants[0]: len(instants) for instants, _ in runs if len(instants) > 1})


def _spread(board: Board, sighting: Sighting) -> Array:
    pixels = np.full((len(board.grid), 2), np.nan)
    pixels[sighting.ids] = sighting.pixels
    return pixels


def _in_place(board: Board, first: Sighting, sighting: Sighting) -> Sighting | None:
    """The sighting, numbered like `first`, if the board has not moved since."""
    for turned in map(sighting.turned, board.turns):
        moves_px = np.linalg.norm(_spread(board, first)[turned.ids] - turned.pixels, axis=1)
        if np.isfinite(moves_px).sum() > 2 and np.nanquantile(moves_px, 0.8) < _STILL_PX:
            return turned
    return None


def _mean(board: Board, sightings: list[Sighting]) -> Sighting:
    if len(sightings) == 1:
        return sightings[0]
    ids = np.unique(np.concatenate([each.ids for each in sightings]))
    pixels = np.nanmean([_spread(board, each)[ids] for each in sightings], axis=0)
    return Sighting.still(ids, pixels)
