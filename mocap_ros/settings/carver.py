"""Voxel carving."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section, setting


@dataclass(frozen=True)
class CarverSettings(Section):
    """The `carver` section."""

    voxel_m: float = setting(0.02, "The edge of a voxel.", 0.004, 0.2)
    disagreeing_cameras: int = setting(
        0, "How many cameras may see background at a voxel that is kept. Fills holes, but fattens.", 0, 32, live=True
    )
    min_views: int = setting(
        0, "How many cameras must see foreground to start a hull. 0: half of them, and at least 3.", 0, 64, live=True
    )
    restore_lost_parts: bool = setting(
        True, "Restore what a camera misses, by its aim, its clock or an obstacle, if two others show it.", live=True
    )
