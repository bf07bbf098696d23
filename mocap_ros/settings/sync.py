"""Matching frames of different cameras."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section, setting


@dataclass(frozen=True)
class SyncSettings(Section):
    """The `sync` section, which the ROS nodes read."""

    tolerance_s: float = setting(0.03, "How far apart the stamps of one frame set may lie.", 0.0, 1.0, live=True)
    offsets_s: tuple[float, ...] = setting(
        (), "Added to each camera's stamps, in the order of the cameras.", -86400.0, 86400.0, live=True
    )
    quorum: int = setting(2, "The fewest cameras that make a frame set.", 1, 64, live=True)
    timeout_s: float = setting(
        0.15, "How long a set waits for a camera. One that is further off is left out.", 0.001, 600.0, live=True
    )
    backlog_s: float = setting(0.15, "How far a node may fall behind before it skips frames.", 0.0, 5.0)
    jump_s: float = setting(1.0, "A jump in the stamps that makes tracking start afresh.", 0.05, 3600.0, live=True)
