import gc
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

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


def run_kernel(folder, cache):
    script = "import logging; logging.basicConfig(level='INFO'); import outer; print(outer.scaled(2.0))"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return float(done.stdout), done.stderr


def write_kernels(folder, factor):
    (folder / "factors.py").write_text(f"FACTOR = {factor}\n")
    head = "from mocap_ros.compiled import kernel\n"
    (folder / "inner.py").write_text(head + "from factors import FACTOR\n@kernel\ndef times(x): return FACTOR * x\n")
    (folder / "outer.py").write_text(head + "from inner import times\n@kernel\ndef scaled(x): return times(x)\n")


@pytest.mark.slow
def test_the_cache_follows_a_constant_in_another_file_and_survives_damage(tmp_path):
    write_kernels(tmp_path, 3.0)
    assert run_kernel(tmp_path, tmp_path / "cache")[0] == 6.0
    assert run_kernel(tmp_path, tmp_path / "cache") == (6.0, "")
    (stored,) = (tmp_path / "cache/mocap_ros").iterdir()
    stored.write_bytes(stored.read_bytes()[:-9])
    assert run_kernel(tmp_path, tmp_path / "cache")[0] == 6.0
    write_kernels(tmp_path, 4.0)
    assert run_kernel(tmp_path, tmp_path / "cache")[0] == 8.0


def test_kernels_run_where_nothing_can_be_cached(tmp_path):
    write_kernels(tmp_path, 3.0)
    value, log = run_kernel(tmp_path, tmp_path / "outer.py")
    assert value == 6.0
    assert log.count("Set NUMBA_CACHE_DIR") == 1
