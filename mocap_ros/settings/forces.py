"""Voxel forces on a linked body."""

from dataclasses import dataclass

from mocap_ros.settings.schema import Section, setting


@dataclass(frozen=True)
class ForcesSettings(Section):
    """The `forces` section."""

    voxel_m: float = setting(0.0508, "The side of a voxel in the method's own look-up tables.", 0.01, 0.08)
    cutoff_m: float = setting(
        0.1, "A voxel further than this from the model's skin does not pull.", 0.005, 1.0, live=True
    )
    iterations: int = setting(12, "Adjustments of the model in each frame.", 1, 500, live=True)
    limbs_pull_torso: bool = setting(
        True, "Pass the forces on limbs and head on to the torso. The paper anchors them to it.", live=True
    )
    max_speed_m_s: float = setting(6.0, "The velocity limit of the torso.", 0.0, 100.0, live=True)
    max_turn_rad_s: float = setting(15.0, "The velocity limit of every rotation.", 0.0, 1000.0, live=True)
    collision_stiffness: float = setting(
        1.0,
        "How hard overlapping segments push apart, against the pull of their voxels; 0 lets them.",
        0.0,
        10.0,
        live=True,
    )
    discount_phantoms: bool = setting(
        True, "Voxels that no silhouette demands hardly pull. In the paper, all pull alike.", live=True
    )
