"""Silhouettes against the exact masks of every rendered take. Prints a Markdown table.

    python benchmarks/silhouettes.py [--mog2] [TAKE ...]

The takes are read from the folder that MOCAP_SHARED names.
"""

import argparse
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
from common import take_folder

from mocap_ros.arrays import Array
from mocap_ros.formats._background import background_of
from mocap_ros.formats.source import open_recording
from mocap_ros.settings import Settings
from mocap_ros.vision.silhouette import SilhouetteExtractor

Segment = Callable[[Array, float], Array | None]
NEAR = np.ones((5, 5), np.uint8)  # within 2 pixels


@dataclass
class Score:
    """Sums over all frames and cameras of a take."""

    frame_sets: int = 0
    cpu_s: float = 0.0
    both: int = 0
    either: int = 0
    true: int = 0
    outline: int = 0
    near_excess: int = 0
    far_missing: int = 0
    far_extra: int = 0

    @property
    def iou(self) -> float:
        return self.both / self.either

    @property
    def cpu_ms(self) -> float:
        return 1000 * self.cpu_s / self.frame_sets

    def add(self, mask: Array, true: Array) -> None:
        count, core, halo = cv2.countNonZero, cv2.erode(true, NEAR), cv2.dilate(true, NEAR)
        self.both += count(mask & true)
        self.either += count(mask | true)
        self.true += count(true)
        self.outline += count(true & ~cv2.erode(true, None))
        self.near_excess += count(mask & halo & ~true) - count(~mask & true & ~core)
        self.far_missing += count(core & ~mask)
        self.far_extra += count(mask & ~halo)


def ours(empty_scene: list[Array]) -> Segment:
    extractor = SilhouetteExtractor(Settings().silhouette)
    extractor.warm_up()
    extractor.learn(empty_scene)
    return extractor.extract


def mog2(empty_scene: list[Array]) -> Segment:
    """MOG2 at its best here: taught the same empty scene, with shadows dropped, and never absorbing the person."""
    subtractor = cv2.createBackgroundSubtractorMOG2()
    for picture in empty_scene:
        subtractor.apply(picture)
    return lambda image, _: cv2.compare(subtractor.apply(image, learningRate=0), 255, cv2.CMP_EQ)


def score(take: Path, method: Callable[[list[Array]], Segment], frames: int | None = None) -> Score:
    """A method's masks of the first `frames` of a take, and the CPU time of making them from decoded images."""
    cv2.setNumThreads(0)
    videos, exact, result = open_recording(take), open_recording(take, masks=True), Score()
    for camera in range(len(videos.rig.cameras)):
        segment, masks = method(background_of(videos, camera)), []
        for _, frame in zip(range(frames or videos.frame_count), videos.frames(camera), strict=False):
            start = time.thread_time()
            mask = segment(frame.pixels, frame.time_s)
            result.cpu_s += time.thread_time() - start
            masks.append(np.packbits(np.zeros(frame.pixels.shape[:2], np.uint8) if mask is None else mask, axis=1))
        for mask, true in zip(masks, exact.frames(camera), strict=False):
            result.add(255 * np.unpackbits(mask, axis=1, count=true.pixels.shape[1]), true.pixels)
        result.frame_sets = len(masks)
    return result


def main() -> None:
    folder = take_folder("rendered")
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("takes", nargs="*", metavar="TAKE", help="names of rendered takes (default: all)")
    parser.add_argument("--mog2", action="store_true", help="add the IoU of MOG2, which takes four times as long")
    arguments = parser.parse_args()
    header = ["Take", "IoU", "Outline bias, px", "Missing, %", "Extra, %", *["MOG2's IoU"] * arguments.mog2]
    print(f"| {' | '.join(header)} |\n|{' --- |' * len(header)}")
    for name in arguments.takes or sorted(path.name for path in folder.iterdir() if path.is_dir()):
        found = score(folder / name, ours)
        peer = f" {score(folder / name, mog2).iou:.3f} |" if arguments.mog2 else ""
        print(
            f"| `{name}` | {found.iou:.3f} | {found.near_excess / found.outline:+.2f} "
            f"| {100 * found.far_missing / found.true:.2f} | {100 * found.far_extra / found.true:.2f} |{peer}",
            flush=True,
        )


if __name__ == "__main__":
    main()
