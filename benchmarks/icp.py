"""The experiments of Moschini and Fusiello. Prints in full what docs/methods/icp.md sums up.

    python benchmarks/icp.py

The takes are read from the folder that MOCAP_SHARED names.
"""

from collections.abc import Iterator

import numpy as np
from common import print_table
from method_runs import Outcome, Take
from paper_trials import beside_published

from mocap_ros.body.joints import JOINT
from mocap_ros.methods.figure import LINK, STANDING, fit_figure, joints_and_rotations
from mocap_ros.methods.forces.springs import nearest_parts
from mocap_ros.methods.icp._centerline import centerline
from mocap_ros.methods.icp.stick_figure import StickFigure
from mocap_ros.methods.parts import average_parts
from mocap_ros.settings.icp import IcpSettings
from mocap_ros.vision.hull import Hull

# Their Table 1: mean and standard deviation in radians, on "S2 Jog" and "S2 Throwcatch".
PUBLISHED = {
    "torso": (0.29, 0.40, 0.21, 0.57), "neck": (0.59, 0.74, 0.82, 1.09),
    "left_shoulder": (0.73, 0.81, 0.44, 0.61), "right_shoulder": (0.63, 0.79, 0.53, 0.53),
    "left_hip": (0.96, 0.12, 0.56, 0.87), "right_hip": (0.76, 1.08, 1.66, 1.67),
    "left_elbow": (0.68, 0.81, 0.55, 0.80), "right_elbow": (0.48, 0.65, 0.56, 0.81),
    "left_knee": (0.51, 0.70, 0.25, 0.25), "right_knee": (0.33, 0.38, 0.70, 0.77),
}  # fmt: skip
VARIANTS = {
    "Default": {},
    "No Kalman filter": {"kalman": False},
    "As published, with the filter": {"as_published": True, "assisted": False},
    "As published": {"as_published": True, "kalman": False, "assisted": False},
}


def rotation_rows(jog: Outcome, throw: Outcome) -> Iterator[list[str]]:
    yield from beside_published(PUBLISHED, [outcome.summary["rotation_rad"] for outcome in (jog, throw)], 2)
    means = np.mean(list(PUBLISHED.values()), axis=0)
    figures = jog.summary["rotation_mean_rad"], means[0], throw.summary["rotation_mean_rad"], means[2]
    yield ["Mean", *(f"{figure:.2f}" for figure in figures)]


def sweep_rows() -> Iterator[list[str]]:
    """An average adult's voxels in an exact T pose, and a stick figure that starts with its arms 20 degrees too low."""
    figure, pose = fit_figure(1.75 * STANDING)
    shoulders = figure.tree.slots[[LINK["left_shoulder"], LINK["right_shoulder"]], 0]
    pose[figure.tree.slots[[LINK["left_elbow"], LINK["right_elbow"]], 1]] = 0.0
    pose[shoulders] = np.radians([90, -90])
    capsules, true = average_parts(figure).placed(figure.frames(pose)), joints_and_rotations(figure.frames(pose))[0]
    pose[shoulders] = np.radians([70, -70])
    voxels = (np.indices((30, 100, 100)).reshape(3, -1) - [[15], [50], [0]] + 0.5) * 0.02
    hull = Hull(voxels.T[nearest_parts(voxels, capsules, np.zeros(3))[1] < 0], 0.02)
    for sweeps in ("xyz", "z"):
        sticks, blobs = StickFigure(joints_and_rotations(figure.frames(pose))[0], True), centerline(hull, sweeps)
        found = sticks.registered(sticks.first_pose, blobs, IcpSettings(max_iterations=30, descendant_weight=0.1))
        errors = np.linalg.norm(joints_and_rotations(sticks.figure.frames(found))[0] - true, axis=1)
        on_arms = np.abs(blobs.points[:, 1]) > true[JOINT["left_shoulder"], 1]
        yield [sweeps, str(on_arms.sum()), f"{1000 * errors[[JOINT['left_wrist'], JOINT['right_wrist']]].mean():.0f}"]


if __name__ == "__main__":
    outcomes = {}
    for name in ("jog3", "throw3", "dance8"):
        take = Take(f"rendered/{name}")
        outcomes[name] = {variant: take.track("icp", **changes) for variant, changes in VARIANTS.items()}
    jog, throw, dance = outcomes.values()
    print_table(
        ["Joint", "`jog3`", "Their jog", "`throw3`", "Their throw"], rotation_rows(jog["Default"], throw["Default"])
    )
    print_table(
        ["Variant", "`jog3`, rad", "`throw3`, rad", "`throw3`, mm", "`dance8`, mm", "Tracker, fps", "Whole chain, fps"],
        (
            [
                variant,
                *(f"{runs[variant].summary['rotation_mean_rad']:.2f}" for runs in (jog, throw)),
                *(runs[variant].error_and_restarts for runs in (throw, dance)),
                *jog[variant].fps,
            ]
            for variant in VARIANTS
        ),
    )
    print_table(["Sweeps", "Points on the arms", "Wrist error, mm"], sweep_rows())
