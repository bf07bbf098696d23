import ast
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from mocap_ros.body.template import OFFSETS, SPHERES
from mocap_ros.nodes.environment import missing_ros_packages

FOLDER = Path(__file__).parents[2] / "benchmarks"
pytestmark = pytest.mark.slow


def output_of(*words, **variables):
    environment = os.environ | {"PYTHONPATH": str(FOLDER.parent)} | variables
    done = subprocess.run([sys.executable, *words], cwd=FOLDER, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_every_benchmark_imports(shared):
    left_out = {"open3d_carving", *(["live"] if missing_ros_packages() else [])}  # Open3D has its own environment
    names = sorted({path.stem for path in FOLDER.glob("*.py")} - left_out)
    assert "performance" in names
    output_of("-c", f"import {', '.join(names)}", MOCAP_SHARED=str(shared))


def test_the_virtual_rig_gives_its_figures_without_the_reference_takes():
    printed = output_of("virtual_rig.py", "--scenes", "1", "--seconds", "1.5", MOCAP_SHARED="nowhere")
    name, error_mm, coverage, cpu_ms = printed.strip().splitlines()[-1].strip("| ").split(" | ")
    assert name == "mean" and 0 < float(error_mm) < 30 and float(coverage) == 1 and float(cpu_ms) > 0


def test_two_bodies_give_nearly_the_average_body(shared):
    printed = output_of("average_body.py", "--frames", "8", "walk4", "jog3", MOCAP_SHARED=str(shared))
    for table, statement in zip((OFFSETS, SPHERES), ast.parse(printed).body, strict=True):
        fitted = ast.literal_eval(statement.value)
        assert 0 < np.mean([np.abs(np.subtract(fitted[name][0], row[0])) for name, row in table.items()]) < 2.5
