"""From labelled cells to pixels: the outline goes where a pixel is half person and half background."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.compiled import loop_kernel
from mocap_ros.vision.scene import CELL_PX, TILE_PX, F, to_yuv

R = np.array([1.0, 0.5, 4.0, 0, 0, 0], F)


@loop_kernel
def sharpen_outline(
    image: Array, mean: Array, gain: Array, top: int, left: int, colours: Array, cover: Array, r: Array, mask: Array
) -> None:
    """Decide anew the pixels of every cell whose 3x3 neighbourhood is partly foreground (`cover`, 0 to 9)."""
    height, width = cover.shape
    for y in range(height):
        for x in range(width):
            if cover[y, x] == 0 or cover[y, x] == 9:
                continue
            up, down, west, east = max(y - 1, 0), min(y + 1, height - 1), max(x - 1, 0), min(x + 1, width - 1)
            slope_y, slope_x = F(cover[down, x]) - F(cover[up, x]), F(cover[y, east]) - F(cover[y, west])
            step_y = int(np.sign(slope_y)) if 2 * abs(slope_y) > abs(slope_x) else 0
            step_x = int(np.sign(slope_x)) if 2 * abs(slope_x) > abs(slope_y) else 0
            inward, outward = (1, 2) if cover[y, x] > 4 else (2, 1)
            in_y, in_x = min(max(y + inward * step_y, 0), height - 1), min(max(x + inward * step_x, 0), width - 1)
            out_y, out_x = min(max(y - outward * step_y, 0), height - 1), min(max(x - outward * step_x, 0), width - 1)
            if cover[in_y, in_x] < 5:
                continue
            shade = min(colours[3, out_y, out_x], F(1.1)) if cover[out_y, out_x] < 4 else F(1)
            first_y, first_x = (top + y) * CELL_PX, (left + x) * CELL_PX
            light = gain[first_y // TILE_PX, first_x // TILE_PX]
            for row in range(first_y, first_y + CELL_PX):
                for column in range(first_x, first_x + CELL_PX):
                    back, back_u, back_v = to_yuv(
                        shade * light[0] * mean[row, column, 0],
                        shade * light[1] * mean[row, column, 1],
                        shade * light[2] * mean[row, column, 2],
                    )
                    luma, u, v = to_yuv(F(image[row, column, 0]), F(image[row, column, 1]), F(image[row, column, 2]))
                    d, d_u, d_v = (
                        colours[0, in_y, in_x] - back,
                        colours[1, in_y, in_x] - back_u,
                        colours[2, in_y, in_x] - back_v,
                    )
                    full = d * d + r[0] * (d_u * d_u + d_v * d_v)
                    part = (luma - back) ** 2 + r[0] * ((u - back_u) ** 2 + (v - back_v) ** 2)
                    prior = r[2] * (F(cover[y, x]) - F(5.5))
                    mask[row, column] = 255 if part + prior > r[1] * r[1] * full else 0
