"""Which of a camera's readings are of the walker, and which way round their left and right are."""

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
_SHORTEST_TRACK, _MOST_WALKERS, _RIVAL_SHARE = 6, 3, 0.3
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
    """Who may be the walker: each of the tracks that move most, with its gaps filled from the others that move."""
    ranked = sorted((each for each in tracks if len(each.times_s) >= _SHORTEST_TRACK), key=travel, reverse=True)
    pace = [travel(each) / np.ptp(each.times_s) for each in ranked]
    moving = [each for each, own in zip(ranked, pace, strict=True) if own >= _RIVAL_SHARE * pace[0]]
    found: dict[bytes, Track] = {}
    for first in (each for each in ranked[:_MOST_WALKERS] if travel(each) >= _RIVAL_SHARE * travel(ranked[0])):
        whole = _first_at_each_time(merged([first, *moving]))
        found.setdefault(whole.pixels.tobytes(), whole)
    if len(found) > 1:  # a track can pass from one person to another where they overlap
        pool, speeds = merged(ranked), np.concatenate([_speeds(each) for each in ranked])
        lively = np.argsort(-speeds)[: (speeds >= _RIVAL_SHARE * np.quantile(speeds, 0.9)).sum()]
        found[b""] = _first_at_each_time(pool[lively])
    return [each for each in found.values() if len(each.times_s) >= _SHORTEST_TRACK]


def _speeds(track: Track) -> Array:
    """At each reading, the lesser of the speeds before and after, so that a jump to another person does not count."""
    moves = np.linalg.norm(np.diff(track.pixels, axis=0), axis=2).mean(axis=1) / track.sizes_px[1:]
    speeds = np.pad(moves / np.diff(track.times_s), 1, mode="edge")
    return np.asarray(np.minimum(speeds[:-1], speeds[1:]))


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
