"""Which camera is blamed when they disagree."""

import numpy as np
import pytest

from mocap_ros.tracking._cameras.alignment import shared_blame


def rig_and_turns(seed, cameras):
    """The ways from a ring of cameras to a body, and the turns that move it by 3 cm for each."""
    random = np.random.default_rng(seed)
    angles = 2 * np.pi * (np.arange(cameras) + random.uniform(-0.2, 0.2, cameras)) / cameras
    ways = np.c_[np.cos(angles), np.sin(angles), np.full(cameras, -0.3)] * random.uniform(2.5, 4, (cameras, 1))
    shift = random.normal(size=3)
    return ways, np.cross(ways, 0.03 * shift / np.linalg.norm(shift)) / (ways**2).sum(axis=1, keepdims=True)


@pytest.mark.parametrize("cameras", [4, 5, 8])
@pytest.mark.parametrize("seed", range(5))
def test_a_shift_of_the_body_that_blames_all_is_traced_to_the_one_faulty_camera(seed, cameras):
    ways, shared = rig_and_turns(seed, cameras)
    true = np.zeros((cameras, 3))
    true[seed % cameras] = 0.006, -0.004, 0.02
    assert np.allclose(shared_blame(true + shared, ways), shared, atol=1e-9)
    assert shared_blame(true, ways) is None


def test_three_cameras_or_two_faulty_ones_of_many_are_left_as_they_are():
    ways, shared = rig_and_turns(0, 3)
    assert shared_blame(shared, ways) is None
    ways, aims = rig_and_turns(0, 8)[0], np.zeros((8, 3))
    aims[[1, 3], 2] = 0.015, 0.008
    assert shared_blame(aims, ways) is None
