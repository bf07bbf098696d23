"""Both stereo matchers of `metaballs` on a real pair with known disparity: Middlebury 2014's motorcycle, at 741x500.

    python benchmarks/stereo.py FOLDER

FOLDER holds motorcycle_left.png, motorcycle_right.png and motorcycle_disp.npz, as scikit-image's skimage/data does.
"""

import argparse
import time
from pathlib import Path

import cv2
import numpy as np
from common import print_table

from mocap_ros.methods.metaballs._stereo.matching import PIXELS
from mocap_ros.methods.metaballs._stereo.surface import match_surface
from mocap_ros.rig.camera import Camera

FOCAL_PX, PRINCIPAL_PX, PRINCIPAL_SHIFT_PX, BASELINE_M = 994.978, (311.193, 254.877), 31.086, 0.193001
DEPTHS_M = (2.0, 6.0)
STEP_PX = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    cv2.setNumThreads(0)
    true = np.load(folder / "motorcycle_disp.npz")["arr_0"][::STEP_PX, ::STEP_PX]
    images = [cv2.imread(str(folder / f"motorcycle_{side}.png")) for side in ("left", "right")]
    (x, y), regions = PRINCIPAL_PX, [np.full(images[0].shape[:2], 255, np.uint8)] * 2
    cameras = [
        Camera(
            f"cam{i}",
            images[i].shape[1::-1],
            np.array([[FOCAL_PX, 0, x + i * PRINCIPAL_SHIFT_PX], [0, FOCAL_PX, y], [0, 0, 1]]),
            translation=np.array([-i * BASELINE_M, 0, 0]),
        )
        for i in range(2)
    ]
    rows = []
    for matcher in ("least_squares", "sgbm"):
        times_s = []
        for _ in range(4):  # the first compiles
            began_s = time.process_time()
            surface = match_surface(cameras, images, regions, DEPTHS_M, STEP_PX, matcher=matcher)
            times_s.append(time.process_time() - began_s)
        errors = np.abs(STEP_PX * np.arange(true.shape[1]) - surface.matches[:, :, PIXELS] - true)[np.isfinite(true)]
        found = errors[np.isfinite(errors)]
        shares = [f"{share:.1%}" for share in (len(found) / len(errors), np.mean(found > 1), np.mean(found > 2))]
        rows.append([f"`{matcher}`", *shares, f"{np.median(found):.2f}", f"{1000 * min(times_s):.0f}"])
    print_table(["Matcher", "Density", "Over 1 px off", "Over 2 px off", "Median error, px", "CPU, ms"], rows)


if __name__ == "__main__":
    main()
