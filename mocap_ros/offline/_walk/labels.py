"""Which of a camera's readings are of the walker, and which way round their left and right are."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT_NAMES, MIRROR_KEYPOINTS
from mocap_ros.offline._walk.keypoints import Sightlines, Witness
from mocap_ros.offline._walk.watching import Track

_PARTS = ("shoulder", "elbow", "wrist", "knuckle"), ("hip", "knee", "ankle", "heel", "toe"), ("nose", "eye", "ear")
_GROUPS = np.array([[name.endswith(parts) for name in KEYPOINT_NAMES] for parts in _PARTS])  # each is swapped as one
_CLEAR_GAIN, _FAR_M = 0.7, 0.3
_SHORTEST_TRACK, _MOST_WALKERS, _RIVAL_SHARE = 6, 5, 0.15
_STRIDE_S = 0.3


def merged(tracks: Sequence[Track]) -> Track:
    """All readings of the tracks, in their order."""
    columns = zip(*((each.times_s, each.pixels, each.visibility, each.lifted_m) for each in tracks), strict=True)
    return Track(*map(np.concatenate, columns))


def travel(track: Track) -> float:
    """How far the keypoints move in all, in sizes of the person. Steps are long, so that jitter adds little."""
    steps = track[np.unique(track.times_s // _STRIDE_S, return_index=True)[1]]
    moves = np.linalg.norm(np.diff(steps.pixels, axis=0), axis=2).mean(axis=1) / steps.sizes_px[1:]
    return float(moves.clip(0, 2).sum())


def reach(track: Track) -> float:
    """How far the keypoints stray from their usual places, in sizes of the person."""
    strays = np.linalg.norm(track.pixels - np.median(track.pixels, axis=0), axis=2).mean(axis=1)
    return float(np.quantile(strays / track.sizes_px, 0.9))


def walkers(tracks: Sequence[Track]) -> list[Track]:
    """Who may be the walker, the likeliest first: the tracks that move most, each with those that may continue it."""
    tracks = sorted((each for each in tracks if len(each.times_s) >= _SHORTEST_TRACK), key=travel, reverse=True)
    # A track ends where its person passes behind another, whose track may then go on with either of them.
    ends_s = np.sort([each.times_s[-1] for each in tracks])
    pieces = [each[np.searchsorted(ends_s, each.times_s) == n] for each in tracks for n in range(len(ends_s))]
    found = {}
    for first in tracks:
        chain = [first]
        for other in tracks:
            if not any(_coexist(other, each) for each in chain):
                chain.append(other)
        pieces.append(_first_at_each_time(merged(chain)))
    for each in pieces if has_company(tracks) else pieces[-1:]:
        if len(each.times_s) >= _SHORTEST_TRACK:
            found[each.pixels.tobytes()] = each
    ranked = sorted(found.values(), key=travel, reverse=True)[:_MOST_WALKERS]
    return [each for each in ranked if travel(each) >= _RIVAL_SHARE * travel(ranked[0])]


def has_company(tracks: Sequence[Track], share: float = 0.0) -> bool:
    """Whether two people are in view at once, of whom one moves at least this share as far as the other."""
    pairs = itertools.combinations((each for each in tracks if len(each.times_s) >= _SHORTEST_TRACK), 2)
    return any(_coexist(*pair) and min(map(travel, pair)) >= share * max(map(travel, pair)) for pair in pairs)


def _coexist(first: Track, second: Track) -> bool:
    return bool(np.isin(first.times_s, second.times_s).any())


def _first_at_each_time(track: Track) -> Track:
    return track[np.unique(track.times_s, return_index=True)[1]]


def from_behind(track: Track) -> Track:
    """The track if the network took the person's back for their front."""
    order = MIRROR_KEYPOINTS
    return Track(
        track.times_s, track.pixels[:, order], track.visibility[:, order], track.lifted_m[:, order] * (1, 1, -1)
    )


def in_mirror(track: Track, width: int) -> Track:
    """The track in the picture flipped from left to right."""
    turned = from_behind(track)
    return replace(turned, pixels=(width - 1, 0) + turned.pixels * (-1, 1), lifted_m=turned.lifted_m * (-1, 1, -1))


def best_order(offsets: Array, rays: Array, visibility: Array) -> tuple[Array, Array]:
    """For readings whose `rays` (N, keypoints, 3) should meet the points at `offsets` from the camera: which of the
    network's keypoints (N, keypoints) to take for each point, and the mean distance (N,) by which they then miss.
    """
    orders = np.arange(len(KEYPOINT_NAMES)), MIRROR_KEYPOINTS
    misses = [np.linalg.norm(np.cross(offsets, rays[:, order]), axis=-1).clip(0, _FAR_M) for order in orders]
    weights = (visibility + visibility[:, MIRROR_KEYPOINTS]) / 2 + 1e-6
    kept, swapped = ((each * weights) @ _GROUPS.T for each in misses)
    swap = (swapped < _CLEAR_GAIN * kept) @ _GROUPS
    return np.where(swap, *orders[::-1]), np.average(np.where(swap, *misses[::-1]), axis=1, weights=weights)


def relabelled(witness: Witness, readings: Sequence[Track], others: Sequence[Witness]) -> Witness:
    """The witness with, at each time, that one of its camera's `readings` which suits the `others` best."""
    pool, camera = merged([witness.track, *readings]), witness.station.camera
    lines = Sightlines(others, pool.times_s - witness.station.delay_s)
    order, misses = best_order(lines.points() - camera.centre, camera.rays(pool.pixels), pool.visibility)
    known, own = lines.weights.any(axis=(0, 2)), np.arange(len(misses)) < len(witness.track.times_s)
    order[~known] = np.arange(order.shape[1])
    rows = np.arange(len(order))[:, None]
    pool = Track(pool.times_s, pool.pixels[rows, order], pool.visibility[rows, order], pool.lifted_m[rows, order])
    usable = np.flatnonzero(own | (known & (misses < _FAR_M / 2)))
    return replace(witness, track=_first_at_each_time(pool[usable[np.argsort(misses[usable], kind="stable")]]))
