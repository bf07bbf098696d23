"""What the shells need of any recording, be it a take or a bag."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig


@dataclass(frozen=True, eq=False)
class Frame:
    """One camera's picture, uint8: BGR (H, W, 3), or a mask (H, W) of 0 and 255. Time runs from the start.

    A camera that moves gives `camera`: the rig's, at the pose that it had for this picture.
    """

    time_s: float
    pixels: Array
    camera: Camera | None = None

    def __post_init__(self) -> None:
        # Whole nanoseconds, as in a ROS stamp, so that both shells see the same time steps.
        object.__setattr__(self, "time_s", round(float(self.time_s) * 1e9) / 1e9)


class Recording(ABC):
    """Calibrated footage, matched in time and in the product's world: metres, Z up, the floor at z = 0."""

    rig: Rig  # its cameras have the size of the full frames
    holds_masks: bool  # the frames are silhouettes already
    frame_count: int | None  # frame sets, where that is known beforehand
    frame_rate_hz: float
    world_transform: Array = np.eye(4)  # from the calibration's own world to the product's

    @abstractmethod
    def frames(self, camera: int, size: tuple[int, int] | None = None) -> Iterator[Frame | None]:
        """One camera's frames from the start, scaled to `size` (width, height) if given.

        Every camera yields one item for each frame set: None where it has no frame. Items of one set carry
        the same time. Each call is independent, so that cameras can be read on different threads.
        """

    def camera_at(self, camera: int, time_s: float) -> Camera:
        """A camera at its pose in the frame set nearest to a time. Raises `MocapError` if that is not known."""
        return self.rig.cameras[camera]

    @abstractmethod
    def empty_scene(self, camera: int, size: tuple[int, int] | None = None) -> list[Array]:
        """Pictures of the empty scene, scaled like `frames`; none if the recording has none."""
