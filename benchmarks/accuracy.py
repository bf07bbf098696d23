"""The default tracker on the reference takes: error, trust, CPU and memory, for the tables of docs/tracker.md.

    python benchmarks/accuracy.py [TAKE ...] [--refine] [--mediapipe VENV/bin/python]

Each take is tracked by the command, in a process of its own, with default settings. The takes and the independent
scorers are read from the folder that MOCAP_SHARED names. "TAKE/-" leaves out a take's empty scene.
"""

import argparse
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from common import print_table, process, shared, take_folder
from robustness import TAKES

WORKPLACES = ("cell4", "carry4", "desk4", "home3", "coat4", "crowd5", "lights4", "fall4", "wheel4", "walk2")
REAL = ("balance", "balance/-", "pose2sim_pair", "trento_dribble", "trento_jump_shot", "mit_crane")
EVERY_TAKE = (
    *(f"workplace/{name}" for name in WORKPLACES),
    *(f"rendered/{name}{how}" for name in TAKES for how in ("", "/-")),
    *(f"real/{name}" for name in REAL),
)


def scored(tool: str, *paths: Path) -> dict[str, float]:
    output = process(sys.executable, "-W", "ignore", shared() / "tools" / tool, *paths).output
    return {name: float(value) for name, value in (word.split("=") for word in output.split())}


def footage_of(name: str, work: Path) -> Path:
    take = take_folder(name.removesuffix("/-")).resolve()
    if name.endswith("/-"):
        (work / "take").mkdir(parents=True)
        for part in ("videos", "calibration.toml", "truth.csv"):
            (work / "take" / part).symlink_to(take / part)
    return work / "take" if name.endswith("/-") else take


def cells(take: Path, work: Path, arguments: argparse.Namespace) -> Iterator[str]:
    track = [sys.executable, "-m", "mocap_ros", "track", take, "--out"]
    ours = process(*track, work)
    figures = scored("score.py", take, work / "joints.csv") | scored("trust.py", take, work / "joints.csv")
    yield from (f"{figures[name]:g}" for name in ("mpjpe_mm", "coverage", "trusted_bad", "usable", "ghosts"))
    yield f"{ours.cpu_s:.1f}, {ours.peak_mb:.0f}"
    if arguments.refine:
        process(*track, work / "refined", "--refine")
        yield f"{scored('score.py', take, work / 'refined/joints.csv')['mpjpe_mm']:.1f}"
    if arguments.mediapipe and (take / "videos").is_dir():
        theirs = process(arguments.mediapipe, shared() / "tools/peer.py", take, work / "baseline")
        yield f"{scored('score.py', take, work / 'baseline/joints.csv')['mpjpe_mm']:.0f}, {theirs.cpu_s:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("takes", nargs="*", default=EVERY_TAKE, help="such as workplace/cell4 (default: all)")
    parser.add_argument("--refine", action="store_true", help="also score the second pass")
    parser.add_argument("--mediapipe", metavar="PYTHON", help="the Python of an environment with mediapipe==0.10.14")
    parser.add_argument("--work", type=Path, help="a new folder that keeps the results")
    arguments = parser.parse_args()
    header = ["Take", "Error, mm", "Coverage", "Trusted but wrong", "Usable", "Ghosts", "CPU s, MB"]
    header += ["`--refine`, mm"] * arguments.refine + ["Baseline: mm, CPU s"] * bool(arguments.mediapipe)
    with tempfile.TemporaryDirectory() as temporary:
        works = {name: (arguments.work or Path(temporary)) / name.replace("/", "_") for name in arguments.takes}
        rows = ([f"`{name}`", *cells(footage_of(name, work), work, arguments)] for name, work in works.items())
        print_table(header, rows)
        pooled = [(take_folder(name), work / "joints.csv") for name, work in works.items() if "workplace" in name]
        if pooled:
            print("The workplaces together:", scored("trust.py", *(path for pair in pooled for path in pair)))


if __name__ == "__main__":
    main()
