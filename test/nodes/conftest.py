import functools
import shutil
from typing import NamedTuple

import numpy as np
import pytest

from mocap_ros.evaluation.motion import Motion
from mocap_ros.formats.source import open_recording
from mocap_ros.methods.registry import tracker_class
from mocap_ros.nodes.environment import missing_ros_packages
from mocap_ros.offline import pipeline
from mocap_ros.settings import Settings
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.take import write_take


class Film(NamedTuple):
    cameras: tuple
    images: list  # by camera, then frame
    truth: Motion


@pytest.fixture(scope="session")
def take(tmp_path_factory):
    """Two seconds of the virtual rig, small and slow, with masks, an empty scene and a bag."""
    folder = tmp_path_factory.mktemp("nodes") / "take"
    write_take(
        folder, Scene(duration_s=2, frame_rate_hz=10, size=(320, 240), motion="walk", start_pose=False), bag=True
    )
    return folder


@pytest.fixture(scope="session")
def tracked():
    """What the offline pipeline makes of a source: the joints of the first person, by time."""

    @functools.cache
    def track(source, method="contour"):
        recording = open_recording(source)
        estimates = pipeline.track(recording, tracker_class(method)(recording.rig, Settings()))
        return {estimate.time_s: estimate.people[0].joints for estimate in estimates if estimate.people}

    return track


@pytest.fixture(scope="session")
def film(take):
    """The take in memory, for tests that play the cameras' drivers themselves."""
    from mocap_ros.formats.truth import read_motion

    recording = open_recording(take)
    images = [[np.ascontiguousarray(frame.pixels) for frame in recording.frames(index)] for index in range(4)]
    return Film(recording.rig.cameras, images, read_motion(take))


@pytest.fixture
def take_with(take, tmp_path):
    """A copy of the take that has only these folders."""

    def copy(*folders):
        for name in folders:
            shutil.copytree(take / name, tmp_path / "take" / name)
        shutil.copy(take / "calibration.toml", tmp_path / "take")
        return tmp_path / "take"

    return copy


def _lab(folder):
    if missing := missing_ros_packages():
        pytest.skip(f"ROS 2 is not installed: {', '.join(missing)} cannot be imported")
    from nodes.lab import Lab

    with Lab(folder) as lab:
        yield lab


@pytest.fixture
def lab(tmp_path):
    yield from _lab(tmp_path)


@pytest.fixture(scope="module")
def module_lab(tmp_path_factory):
    yield from _lab(tmp_path_factory.mktemp("lab"))
