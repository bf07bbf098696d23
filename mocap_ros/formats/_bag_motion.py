"""How the cameras of a bag move, by its /tf."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.formats.transform_tree import TransformTree

_JUMP_NS = 10**9


class BagMotion:
    """`frames` gives each camera's optical frame, and `first` joins them to `world`.

    `messages` has the transforms of each message on /tf, with when it was received. It is only read if a camera
    depends on it. `moving` names the cameras whose pose changes.
    """

    def __init__(
        self,
        first: TransformTree,
        frames: Mapping[str, str],
        world: str,
        static: Sequence[Any],
        messages: Iterable[tuple[int, Sequence[Any]]],
    ) -> None:
        self._frames, self._world = frames, world
        self._undo = {name: np.linalg.inv(first.first_pose(frame, world)) for name, frame in frames.items()}
        self._laps: list[tuple[int, TransformTree]] = []  # stamps repeat in a bag that recorded a loop
        links = {link for frame in frames.values() for link in first.stamped_links(frame, world)}
        firsts: dict[str, Any] = {}
        latest_ns: dict[str, float] = {}
        for received_ns, transforms in messages if links else ():
            for stamped in transforms:
                if (link := stamped.child_frame_id.lstrip("/")) not in links:
                    continue
                stamp_ns = stamped.header.stamp.sec * 10**9 + stamped.header.stamp.nanosec
                if not self._laps or stamp_ns < latest_ns.get(link, -math.inf) - _JUMP_NS:
                    self._laps.append((received_ns - stamp_ns, tree := TransformTree()))
                    tree.add([*static, *firsts.values()])
                    latest_ns.clear()
                firsts.setdefault(link, stamped)
                latest_ns[link] = stamp_ns
                tree.add([stamped], static=False)
        self.moving = [
            name
            for name, frame in frames.items()
            if any(_joins(tree, frame, world) and tree.moves(frame, world) for _, tree in self._laps)
        ]

    def lapse(self, name: str, stamp_ns: int) -> str:
        """As `TransformTree.lapse`, for a camera's last image."""
        tree, frame = self._laps[-1][1] if self._laps else TransformTree(), self._frames[name]
        return tree.lapse(frame, self._world, stamp_ns) if _joins(tree, frame, self._world) else ""

    def since_first(self, name: str, stamp_ns: int, received_ns: int) -> Array:
        """The motion (4, 4) in TF's world that takes a camera from its first pose to that of an image."""
        _, tree = min(self._laps, key=lambda lap: abs(received_ns - stamp_ns - lap[0]))
        return np.asarray(tree.pose(self._frames[name], self._world, stamp_ns) @ self._undo[name])


def _joins(tree: TransformTree, frame: str, world: str) -> bool:
    return tree.ancestry(frame)[-1] == tree.ancestry(world)[-1]
