"""The fit behind the average body. Prints the tables OFFSETS and SPHERES of mocap_ros/body/template.py.

    python benchmarks/average_body.py [--frames N] [TAKE ...]

The first person of each rendered reference take gets one shape, at their true stature, fitted together with a pose
for each frame to the exact masks and the true joints. The mean of the men's and the women's average shapes is the
tables' first column, and half their difference the second. What masks and joints leave open, such as the collar bones'
roots or a sphere's place along a limb, is only loosely tied to the present tables. The third column, the spreads, is
chosen and not fitted: these bodies come from one body model, and differ less than real people.
"""

import argparse
from collections.abc import Sequence
from itertools import islice

import numpy as np
from common import take_folder
from robustness import TAKES

from mocap_ros._text import read_toml
from mocap_ros.arrays import Array
from mocap_ros.body.posing import JOINT_LINKS, joint_jacobian, joints_of, state_from_joints
from mocap_ros.body.skeleton import CAPSULE_COUNT, POSE_SIZE
from mocap_ros.body.template import BUILD_COLUMNS, MEAN_STATURE_M, OFFSETS, SPHERES, Table, build_model, rest_state
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.offline import pipeline
from mocap_ros.settings import Settings
from mocap_ros.tracking._cameras.room import Room
from mocap_ros.tracking._fit.fitter import POSE_SCOPE, Fitter
from mocap_ros.tracking._fit.gauss_newton import Scope, Weights
from mocap_ros.tracking._tuning import TERM
from mocap_ros.tracking.interface import View

LOOSE = 15  # the prior's spread for every entry, in thousandths of the stature
JOINT_SPREAD_M = 0.004
SCALES_M = np.geomspace(0.04, 0.012, 12)  # the outlier scale of each step


def loosened(table: Table) -> Table:
    """Every entry is free, but for those that symmetry or a bone's axis holds at zero."""

    def spreads(name: str, row: Sequence[Sequence[float]]) -> list[int]:
        if len(row[0]) == 4:
            return [LOOSE, LOOSE * name.startswith("*"), LOOSE, LOOSE]
        return [LOOSE * any(values) for values in zip(*row, strict=True)]

    return {name: (row[0], row[1], spreads(name, row)) for name, row in table.items()}


MODEL, SHAPE_NAMES = build_model(loosened(OFFSETS), loosened(SPHERES))
FREE = np.arange(POSE_SIZE + BUILD_COLUMNS, POSE_SIZE + len(SHAPE_NAMES))  # stature, girth and so on are held
EVERYTHING = Scope(np.arange(FREE[-1] + 1), np.ones(CAPSULE_COUNT, np.bool_))


class Frame:
    """One instant's masks and true joints, and the state that is fitted to them."""

    def __init__(self, views: Sequence[View], joints: Array, stature_m: float, prior_share: float) -> None:
        self.joints, self.fitter = joints, Fitter(MODEL, Weights(), len(views))
        self.state = np.zeros(len(EVERYTHING.entries))
        self.state[: POSE_SIZE + 1] = [*state_from_joints(joints)[:POSE_SIZE], rest_state(stature_m)[POSE_SIZE]]
        prior = {"shape": np.zeros(len(SHAPE_NAMES)), "shape_precision": prior_share * np.eye(len(SHAPE_NAMES))}
        self.fitter.expected = self.fitter.expected._replace(**prior)
        room = Room([view.camera.name for view in views])
        room.prepare(views)
        room.look(self.fitter, views, joints.mean(axis=0), stature_m)
        self.fitter.descend(self.state, POSE_SCOPE, SCALES_M[:2])

    def equations(self, scale_m: float) -> tuple[Array, Array]:
        """The Hessian and gradient of the tracker's cost, plus the distance from the true joints."""
        self.fitter.linearise(self.state, EVERYTHING, scale_m)
        body, normal = self.fitter.body, self.fitter.work.normal
        rows = np.concatenate([joint_jacobian(body), body.origin_jacobian[JOINT_LINKS]], axis=2)
        rows, misses = rows.reshape(-1, len(self.state)), (joints_of(body) - self.joints).ravel()
        hessian = normal.hessian + rows.T @ rows / JOINT_SPREAD_M**2
        hessian[:POSE_SIZE, :POSE_SIZE] += self.fitter.weights.damping * np.eye(POSE_SIZE)
        return hessian, normal.gradient + rows.T @ misses / JOINT_SPREAD_M**2


def fit_shape(frames: Sequence[Frame]) -> None:
    """Gauss-Newton on the shared shape, with each frame's pose eliminated."""
    for scale_m in SCALES_M:
        reduced, responses = np.zeros((len(FREE), 1 + len(FREE))), []  # gradient and Hessian, side by side
        for frame in frames:
            hessian, gradient = frame.equations(scale_m)
            both = np.column_stack([gradient, hessian[:, FREE]])
            responses.append(-np.linalg.solve(hessian[:POSE_SIZE, :POSE_SIZE], both[:POSE_SIZE]))
            reduced += both[FREE] + hessian[FREE, :POSE_SIZE] @ responses[-1]
        step = -np.linalg.solve(reduced[:, 1:], reduced[:, 0]).clip(-TERM.largest_step, TERM.largest_step)
        for frame, response in zip(frames, responses, strict=True):
            frame.state[:POSE_SIZE] += (response @ np.r_[1, step]).clip(-TERM.largest_step, TERM.largest_step)
            frame.state[FREE] += step


def measure(name: str, count: int) -> tuple[str, Array]:
    """The sex of a take's first person, and their departure from the tables in thousandths of their stature."""
    folder = take_folder(f"rendered/{name}")
    person, track = read_toml(folder / "about.toml")["person"][0], read_motion(folder).tracks[1]
    recording = open_recording(folder, calibration=next(folder.glob("calibration_true.toml"), None), masks=True)
    frames, stride = [], max(1, recording.frame_count // count)
    for seen in islice(pipeline.observations(recording, Settings(), hull=False), 0, None, stride):
        if (index := track.frames_at(np.array([seen.time_s]), 0.004)[0]) >= 0:
            frames.append(Frame(seen.views, track.joints[index], person["stature_m"], 1 / count))
    fit_shape(frames)
    miss_m = np.mean([np.linalg.norm(joints_of(frame.fitter.body) - frame.joints, axis=1) for frame in frames])
    print(f"# {name}: {len(frames)} frames, joints {1000 * miss_m:.1f} mm from the truth", flush=True)
    return person["sex"], frames[0].state[POSE_SIZE:] * LOOSE * MEAN_STATURE_M / person["stature_m"]


def print_fitted(title: str, table: Table, prefix: str, men: Array, women: Array) -> None:
    """A table as Python, and how far its free entries lie from the present ones."""
    changes = []
    print(f"{title}: Table = {{")
    for name, (mean, broad, spreads) in table.items():
        fitted = np.array([mean, np.zeros(len(mean))])
        for k in np.flatnonzero(loosened(table)[name][2]):
            column = SHAPE_NAMES.index(f"{prefix}{name.lstrip('*')}_{'xyzr'[k]}")
            fitted[:, k] += (men[column] + women[column]) / 2, (men[column] - women[column]) / 2
            changes.append(np.abs(fitted[:, k] - (mean[k], broad[k])))
        print(f'    "{name}": ({tuple(map(round, fitted[0]))}, {tuple(map(round, fitted[1]))}, {spreads}),')
    print("}")
    for column, change in zip(("first", "second"), np.transpose(changes), strict=True):
        print(f"# The {column} column differs by {change.mean():.1f} on average, and by {change.max():.1f} at most.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("takes", nargs="*", metavar="TAKE", default=TAKES, help="rendered takes (default: all ten)")
    parser.add_argument("--frames", type=int, default=24, help="of each take (default: %(default)s)")
    arguments = parser.parse_args()
    shapes = [measure(name, max(1, arguments.frames)) for name in arguments.takes]
    if {sex for sex, _ in shapes} != {"m", "f"}:
        parser.error("name at least one take of a man and one of a woman")
    men, women = (np.mean([shape for sex, shape in shapes if sex == wanted], axis=0) for wanted in "mf")
    print_fitted("OFFSETS", OFFSETS, "link_", men, women)
    print_fitted("SPHERES", SPHERES, "", men, women)


if __name__ == "__main__":
    main()
