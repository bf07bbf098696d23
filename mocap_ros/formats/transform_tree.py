"""A tree of TF transforms, for looking up where cameras stand without tf2."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.rotations import from_quaternions
from mocap_ros.errors import MocapError, suggest


class TransformTree:
    """The latest transform of each frame to its parent."""

    def __init__(self) -> None:
        self._links: dict[str, tuple[str, Any]] = {}

    def add(self, transforms: Iterable[Any]) -> None:
        """Take in the TransformStamped messages of a TFMessage."""
        for stamped in transforms:
            self._links[stamped.child_frame_id.lstrip("/")] = stamped.header.frame_id.lstrip("/"), stamped.transform

    def __contains__(self, frame: str) -> bool:
        return frame.lstrip("/") in self._frames()

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to its root."""
        chain = [frame.lstrip("/")]
        while chain[-1] in self._links:
            parent = self._links[chain[-1]][0]
            if parent in chain:
                raise MocapError(f"TF has a loop through the frame '{parent}'. Give each frame one parent.")
            chain.append(parent)
        return chain

    def pose(self, frame: str, world: str) -> Array:
        """The pose (4, 4) of `frame` in `world`. Raises `MocapError`, saying what is missing, if TF has no path."""
        up, down = self.ancestry(frame), self.ancestry(world)
        common = next((name for name in up if name in down), None)
        if common is None:
            raise MocapError(f"TF has no path from '{down[0]}' to '{up[0]}': {self._gap(up, down)}")
        return np.asarray(np.linalg.solve(self._along(down[: down.index(common)]), self._along(up[: up.index(common)])))

    def _frames(self) -> set[str]:
        return {*self._links, *(parent for parent, _ in self._links.values())}

    def _gap(self, up: list[str], down: list[str]) -> str:
        if not self._links:
            return "there are no transforms at all."
        for frame in (up[0], down[0]):
            if frame not in self:
                return f"no transform names '{frame}'. {suggest(frame, sorted(self._frames()))}"
        return f"they lie in separate trees, under '{down[-1]}' and '{up[-1]}'."

    def _along(self, frames: list[str]) -> Array:
        pose = np.eye(4)
        for frame in frames:
            pose = _matrix(frame, self._links[frame][1]) @ pose
        return pose


def _matrix(frame: str, transform: Any) -> Array:
    turn, shift = transform.rotation, transform.translation
    quaternion = np.array([turn.x, turn.y, turn.z, turn.w], np.float64)
    pose = np.eye(4)
    pose[:3, 3] = shift.x, shift.y, shift.z
    if not (np.isfinite(pose).all() and abs(math.hypot(*quaternion) - 1) < 0.05):
        raise MocapError(f"The transform of '{frame}' is not a finite shift and a unit quaternion. Correct its source.")
    pose[:3, :3] = from_quaternions(quaternion)
    return pose
