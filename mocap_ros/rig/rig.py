"""A rig: calibrated cameras and the volume that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mocap_ros.errors import MocapError
from mocap_ros.rig._axes import OPTICAL
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.volume import Volume, derive_volume, volume_ahead

MAX_CAMERAS = 64


@dataclass(frozen=True, eq=False)
class Rig:
    """Cameras in a world of metres, with Z up and the floor at z = 0."""

    cameras: tuple[Camera, ...]
    volume: Volume
    calibrated_axes: str = OPTICAL  # how the poses of its calibration were read; its own are always optical
    moving: tuple[str, ...] = ()  # the cameras that are known to move; `cameras` holds their first poses

    @classmethod
    def from_cameras(cls, cameras: Sequence[Camera], volume: Volume | None = None, moving: Sequence[str] = ()) -> "Rig":
        """A rig whose volume, unless given, is derived from the calibration."""
        names = [camera.name for camera in cameras]
        if not 1 <= len(names) <= MAX_CAMERAS:
            raise MocapError(f"A rig has 1 to {MAX_CAMERAS} cameras, not {len(names)}. Choose some with --cameras.")
        for name in names:
            if names.count(name) > 1:
                raise MocapError(f"Two cameras are named '{name}'. Give each a name of its own.")
        return cls(tuple(cameras), volume or (volume_ahead if moving else derive_volume)(cameras), moving=tuple(moving))

    @property
    def fixed(self) -> "Rig":
        """The rig without the cameras that move, which may leave none."""
        cameras = tuple(camera for camera in self.cameras if camera.name not in self.moving)
        return replace(self, cameras=cameras, moving=()) if self.moving else self

    @property
    def names(self) -> list[str]:
        """The cameras' names, in the order of every per-camera sequence."""
        return [camera.name for camera in self.cameras]
