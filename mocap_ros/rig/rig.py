"""A rig: calibrated cameras and the volume that they share."""

from collections.abc import Sequence
from dataclasses import dataclass

from mocap_ros.errors import MocapError
from mocap_ros.rig._axes import OPTICAL
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.volume import Volume, derive_volume

MAX_CAMERAS = 64


@dataclass(frozen=True, eq=False)
class Rig:
    """Cameras in a world of metres, with Z up and the floor at z = 0."""

    cameras: tuple[Camera, ...]
    volume: Volume
    calibrated_axes: str = OPTICAL  # how the poses of its calibration were read; its own are always optical

    @classmethod
    def from_cameras(cls, cameras: Sequence[Camera], volume: Volume | None = None) -> "Rig":
        """A rig whose volume, unless given, is derived from the calibration."""
        names = [camera.name for camera in cameras]
        if not 1 <= len(names) <= MAX_CAMERAS:
            raise MocapError(f"A rig has 1 to {MAX_CAMERAS} cameras, not {len(names)}. Choose some with --cameras.")
        for name in names:
            if names.count(name) > 1:
                raise MocapError(f"Two cameras are named '{name}'. Give each a name of its own.")
        return cls(tuple(cameras), volume or derive_volume(cameras))

    @property
    def names(self) -> list[str]:
        """The cameras' names, in the order of every per-camera sequence."""
        return [camera.name for camera in self.cameras]
