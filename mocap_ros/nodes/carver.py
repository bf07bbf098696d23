"""The carver node: silhouettes in, the visual hull out."""

from typing import Any

from sensor_msgs.msg import PointCloud2

from mocap_ros.nodes.calibration import stand_in_rig
from mocap_ros.nodes.frame_sets import FrameSets
from mocap_ros.nodes.messages import header_message, hull_message
from mocap_ros.nodes.options import CarverOptions
from mocap_ros.nodes.stage import OK, Stage, qos
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.vision.carving import Carver


class CarverNode(Stage[CarverOptions]):
    """Carves only while the hull has a subscriber. The cameras' health is the tracker's to report."""

    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("carver", CarverOptions(), **node_arguments)
        self._hull = self.outlet(PointCloud2, "mocap/hull", qos(self.frame_depth))
        self._sets = FrameSets(self, quiet=True)
        self._playback = self._sets.playback
        self._rig: Rig | None = None
        self._carved = self._voxels = 0
        self._follow_rig()
        if self._rig is None:
            self._make_carver(stand_in_rig())
        self._sets.listen()

    def is_idle(self) -> bool:
        return not self._hull.get_subscription_count()

    def work(self) -> bool:
        found = None if self.is_idle() else self._sets.take()
        if found is None:
            return False
        if self._rig is not None:
            if self._carver_settings != self.settings.carver:
                self._make_carver(self._rig)
            views = self._sets.views(found, self._rig.cameras)
            if self._sets.moving:
                self._carver.follow(
                    [view.camera if view else None for view in views], bool(self.settings.input.volume_m)
                )
            hull = self._carver.carve([view.mask if view else None for view in views])
            self._hull.publish(hull_message(hull, header_message(found.stamp_ns, self.options.world_frame)))
            self._carved, self._voxels = self._carved + 1, len(hull.points)
        return True

    def tick(self, now_s: float) -> None:
        self._sets.tick(now_s)
        self._follow_rig()
        if self._rig is not None:
            self._playback.join()

    def check_options(self, options: CarverOptions, settings: Settings) -> None:
        self._sets.check_settings(settings)

    def statuses(self) -> list[Any]:
        message = "Idle: nobody subscribes to the hull." if self.is_idle() else "Carving."
        values = {"hulls": self._carved, "voxels": self._voxels, "dropped_frames": self._sets.dropped}
        return [self.status("hull", OK, message if self._rig else "Waiting for the calibration.", values)]

    def _follow_rig(self) -> None:
        if self._sets.calibration.rig is not self._rig:
            self._rig = self._sets.calibration.rig
            if self._rig is not None:
                self._make_carver(self._rig)

    def _make_carver(self, rig: Rig) -> None:
        self._carver_settings = self.settings.carver
        self._carver = Carver(rig, self.settings.carver)
        self._carver.warm_up()
