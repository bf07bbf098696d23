"""Open3D's `carve_silhouette`, as the peer of performance.py. Runs in an environment that has only open3d.

    python benchmarks/open3d_carving.py VIEWS.npz

Prints the CPU and wall seconds of carving one set of masks, without those of making the dense grid.
"""

import sys
import time

import numpy as np
import open3d


def main() -> None:
    views = np.load(sys.argv[1])
    lower, upper = views["volume"]
    grid = open3d.geometry.VoxelGrid.create_dense(lower, np.zeros(3), float(views["voxel_m"]), *(upper - lower))
    cpu_s, wall_s = time.process_time(), time.perf_counter()
    for mask, matrix, pose in zip(views["masks"], views["matrices"], views["poses"], strict=True):
        camera = open3d.camera.PinholeCameraParameters()
        camera.intrinsic = open3d.camera.PinholeCameraIntrinsic(mask.shape[1], mask.shape[0], matrix)
        camera.extrinsic = pose
        grid.carve_silhouette(open3d.geometry.Image(mask.astype(np.float32)), camera)
    print(time.process_time() - cpu_s, time.perf_counter() - wall_s, len(grid.get_voxels()))


if __name__ == "__main__":
    main()
