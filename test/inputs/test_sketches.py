import numpy as np
import pytest

from mocap_ros.rig.diagnosis.sketches import sketch


@pytest.mark.parametrize("seed", range(10))
def test_a_sketch_holds_the_nearest_pixels_of_a_mask_of_any_size(seed):
    random = np.random.default_rng(seed)
    shape, (height, width) = random.integers(1, 90, (2, 2))
    mask = (random.random(shape) < 0.1 * seed**2 / 8).astype(np.uint8) * 255
    rows, columns = ((2 * np.arange(n) + 1) * m // (2 * n) for n, m in zip((height, width), shape, strict=True))
    expected, packed = mask[np.ix_(rows, columns)] > 0, np.zeros((height, -(-width // 8)), np.uint8)
    assert sketch(mask, int(width), packed) == expected.sum()
    assert np.array_equal(packed, np.packbits(expected, axis=1))
