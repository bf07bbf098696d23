"""How often the default tracker loses a limb, over many takes made from few. Prints the tables of docs/tracker.md.

    python benchmarks/robustness.py [TAKE ...] [--seed N] [--scenes N]

The rendered takes are read from the folder that MOCAP_SHARED names.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from common import take_folder
from variations import Trial

from mocap_ros.evaluation.comparison import compare
from mocap_ros.evaluation.motion import Motion
from mocap_ros.formats.source import open_recording
from mocap_ros.formats.truth import read_motion
from mocap_ros.simulation.scene import MOTIONS, Scene
from mocap_ros.simulation.virtual_rig import VirtualRig

TAKES = ("walk4", "box4", "floor4", "enter4", "messy4", "jog3", "throw3", "arms6", "dance8", "pair6")
LOST_M, LOST_S = 0.1, 0.5
LATE_STARTS = (0.2, 0.35, 0.5)  # shares of the take


@dataclass(frozen=True)
class Outcome:
    """One run's mean error, and the longest time for which one limb had a joint missing or over LOST_M off."""

    error_mm: float
    lost_s: float


def outcome(trial: Trial, result: Motion) -> Outcome:
    errors, longest = [], 0.0
    for visit in compare(result, trial.truth).visits:
        error = np.linalg.norm(visit.estimated - visit.true, axis=2)[:, 3:]
        errors.append(error)
        for lost in (~(error < LOST_M)).reshape(-1, 4, 3).any(axis=2).T:
            edges = np.flatnonzero(np.diff(np.r_[0, lost, 0])).reshape(-1, 2)
            longest = max([longest, *(visit.times_s[edges[:, 1] - 1] - visit.times_s[edges[:, 0]])])
    return Outcome(1000 * float(np.nanmean(np.concatenate(errors))), float(longest))


def variations(trial: Trial, random: np.random.Generator) -> Iterator[tuple[str, Trial]]:
    count, cameras = len(trial.observations), len(trial.rig.cameras)
    for share in LATE_STARTS:
        yield "later start", trial.frames(range(int((share + random.uniform(-0.05, 0.05)) * count), count))
    yield "mirrored and turned", trial.moved(random.uniform(0, 2 * np.pi), mirror=True)
    yield "reversed time", trial.reversed()
    yield "half the frame rate", trial.frames(range(random.integers(2), count, 2))
    yield "a third of the frames dropped", trial.frames(np.flatnonzero(random.random(count) > 1 / 3).tolist())
    yield "masks without colour", trial.without_colour()
    for kept in {4: (3, 3), 6: (4, 4, 3), 8: (5, 4, 3)}.get(cameras, ()):
        chosen = sorted(random.choice(cameras, kept, replace=False).tolist())
        yield "3 of the cameras" if kept == 3 else "4 or 5 of the cameras", trial.cameras(chosen)


def scene(seed: int) -> Scene:
    """A scene of the virtual rig with no start pose: any stature, build, clothes and motion."""
    random = np.random.default_rng(seed)
    return Scene(
        seed=seed,
        duration_s=5.0,
        cameras=int(random.choice([4, 4, 5, 6])),
        people=int(random.choice([1, 1, 1, 2])),
        motion=MOTIONS[seed % (len(MOTIONS) - 1)],
        start_pose=False,
        stature_m=float(random.uniform(1.1, 2.1)),
        build=float(random.random()),
        looseness=float(random.random()),
        props=("ball",) if seed % 4 == 0 else (),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("takes", nargs="*", default=[f"rendered/{name}" for name in TAKES], help="as workplace/cell4")
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--scenes", type=int, default=18, help="how many scenes of the virtual rig")
    arguments = parser.parse_args()
    random, outcomes = np.random.default_rng(arguments.seed), defaultdict(list)

    def run(kind: str, name: str, trial: Trial) -> Outcome:
        outcomes[kind].append(result := outcome(trial, trial.track()))
        cameras = " ".join(trial.rig.names)
        print(f"{name}, {kind} ({cameras}): {result.error_mm:.1f} mm, lost for {result.lost_s:.1f} s", flush=True)
        return result

    for name in arguments.takes:
        take = take_folder(name)
        for kind, trial in variations(Trial.of(open_recording(take), read_motion(take)), random):
            run(kind, name, trial)
    for seed in range(arguments.seed, arguments.seed + arguments.scenes):
        rig = VirtualRig(scene(seed))
        run("virtual rig", f"scene {seed}", Trial.of(rig, rig.truth))

    print("\n| Variation | Runs | Lose a limb | Mean error, mm | Worst run, mm |\n| --- | --- | --- | --- | --- |")
    everything = [each for runs in outcomes.values() for each in runs]
    for kind, runs in [*outcomes.items(), ("all", everything)]:
        lost, errors = sum(each.lost_s > LOST_S for each in runs), [each.error_mm for each in runs]
        print(f"| {kind} | {len(runs)} | {lost} ({lost / len(runs):.1%}) | {np.mean(errors):.1f} | {max(errors):.1f} |")


if __name__ == "__main__":
    main()
