import gc
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mocap_ros.compiled import TypeMemory, kernel


class Pair(NamedTuple):
    first: np.ndarray
    second: np.ndarray


@kernel
def weighted(pair, weights, offset):
    return pair.first[1] * weights[1] + pair.second[1] + offset


def test_a_type_memory_tells_all_kinds_of_arguments_apart():
    remembered, values = TypeMemory().bind(weighted), np.arange(1.5, 9)
    for round_number in range(40):  # new tuples, whose ids may be those of old ones
        for kind, weights, offset in (
            (np.float64, values, 1), (np.int64, values, 1), (np.float64, values[::2], 1),
            (np.float64, values.astype(np.float32), 1), (np.float64, values, 0.5),
        ):  # fmt: skip
            pair = Pair(values.astype(kind), values + round_number)
            assert remembered(pair, weights, offset) == weighted.py_func(pair, weights, offset)
    assert gc.isenabled()


def test_after_a_warm_up_no_frame_waits_for_a_kernel():
    script = """
import gc
from tracking.tracked_scenes import filmed
from mocap_ros.compiled import _Kernel
from mocap_ros.settings import Settings
from mocap_ros.tracking.contour import ContourTracker

def loaded():
    return {(each.__name__, kinds) for each in gc.get_objects() if type(each) is _Kernel for kinds in each.signatures}

rig, observations, _ = filmed(exact=False, duration_s=1.0)
tracker = ContourTracker(rig, Settings())
tracker.warm_up()
before = loaded()
assert [tracker.track(observation) for observation in observations][-1].people
assert loaded() == before, loaded() - before
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=Path(__file__).parents[1], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
