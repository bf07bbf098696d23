"""Velocities, surfaces, zones and health, against plain references. No ROS is needed."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from mocap_ros._planning.bodies import ERROR, RADIUS, BodyHistory
from mocap_ros._planning.health import Health
from mocap_ros._planning.surface import surface_points
from mocap_ros._planning.zones import Zone, ZoneGauge
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.stage import Stage
from mocap_ros.tracking.interface import Estimate, Observation, Person, View

ZONES = [
    Zone(centre_m=(0.2, 0.0, 0.1)),
    Zone("box", centre_m=(0.1, -0.2, 0.3), yaw_deg=25.0, size_m=(0.5, 0.2, 0.8)),
    Zone("cylinder", centre_m=(0.0, 0.1, 0.0), radius_m=0.3, height_m=0.5),
]


def figure(seed, error_m=0.01, person_id=1):
    """Random capsules, of which one is a ball and one has an end that holds the other."""
    random = np.random.default_rng(seed)
    capsules = np.concatenate([random.normal(0, 0.2, (8, 2, 3)), random.uniform(0.02, 0.12, (8, 2, 1))], axis=2)
    capsules[0, 1], capsules[1, 1] = capsules[0, 0], capsules[1, 0] + [0.01, 0, 0, 0.05]
    confidence = np.full(15, 1 / (1 + (error_m / 0.05) ** 2))
    return Person(
        person_id, capsules[:, :, :3].reshape(-1, 3)[:15], np.tile(np.eye(3), (15, 1, 1)), confidence, capsules
    )


def shifted(person, shift):
    return replace(person, joints=person.joints + shift, capsules=person.capsules + np.append(shift, 0))


def history_of(frames, **arguments):
    history = BodyHistory(**arguments)
    for time_s, person in frames:
        history.add(time_s, person)
    return history


def spheres_of(person, count=3000):
    shares = np.linspace(0, 1, count)[:, None, None]
    return (person.capsules[:, 0] + shares * (person.capsules[:, 1] - person.capsules[:, 0])).reshape(-1, 4)


def plain_distance(zone, pose, person):
    spheres = spheres_of(person)
    local = (spheres[:, :3] - pose[:3, 3]) @ pose[:3, :3] - zone.centre_m
    local = Rotation.from_euler("z", -zone.yaw_deg, degrees=True).apply(local)
    if zone.shape == "cylinder":
        beyond = np.c_[np.hypot(local[:, 0], local[:, 1]) - zone.radius_m, np.abs(local[:, 2]) - zone.height_m / 2]
    else:
        beyond = np.abs(local) - np.divide(zone.size_m or 0, 2)
    return max((np.linalg.norm(np.maximum(beyond, 0), axis=1) - spheres[:, 3]).min(), 0.0)


@pytest.mark.parametrize("error_m", [0.005, 0.04])
def test_a_steady_motion_gives_its_velocity_however_uneven_the_frames(error_m):
    velocity, spin, person = np.array([1.0, -0.5, 0.2]), np.array([0.3, 0.0, -2.0]), figure(0, error_m)

    def at(time_s):
        rotations = np.tile(Rotation.from_rotvec(spin * time_s).as_matrix(), (15, 1, 1))
        return time_s, replace(shifted(person, velocity * time_s), rotations=rotations)

    history = history_of([at(0.0)])
    assert np.isnan(history.capsules()[..., 3:6]).all() and np.isnan(history.turning()).all()
    for time_s in (0.01, 0.05, 0.06, 0.3, 0.33):
        history.add(*at(time_s))
        assert np.abs(history.capsules()[..., 3:6] - velocity).max() < 1e-5
        assert history.turning() == pytest.approx(spin)
    assert history.capsules()[..., ERROR] == pytest.approx(error_m)
    for time_s in (2.0, 0.1):  # a gap, and a loop
        history.add(*at(time_s))
        assert np.isnan(history.capsules()[..., 3:6]).all()


def test_a_joint_in_doubt_has_its_jitter_smoothed_and_grows_only_the_parts_around_it():
    person, random = figure(1), np.random.default_rng(0)
    person.confidence[5], history, speeds = 0.5, BodyHistory(), []
    for frame in range(100):
        history.add(frame / 30, shifted(person, random.normal(0, 0.01, 3)))
        speeds.append(np.linalg.norm(history.capsules()[4:6, 0, 3:6], axis=1))
    sure, unsure = np.mean(speeds[5:], axis=0)
    assert unsure < 0.6 * sure
    apart_m = np.linalg.norm(person.capsules[..., :3] - person.joints[5], axis=2)
    assert history.capsules()[15:, :, ERROR] == pytest.approx(np.where(apart_m < 0.2, 0.05, 0.01))


@pytest.mark.parametrize(("seed", "spacing_m", "grown_m"), [(0, 0.04, 0.02), (1, 0.012, 0.02), (2, 0.04, 0.05)])
def test_the_surface_is_that_of_the_grown_capsules_and_has_no_holes(seed, spacing_m, grown_m):
    person, random = figure(seed, 0.02), np.random.default_rng(seed)
    points = surface_points(history_of([(0, person)], rates_errors=grown_m == 0.02).capsules(), spacing_m)
    spheres = spheres_of(person, 130)

    def heights_m(places):
        return (np.linalg.norm(places[:, None] - spheres[:, :3], axis=2) - spheres[:, 3] - grown_m).min(axis=1)

    assert np.abs(heights_m(points[:: len(points) // 300])).max() < 0.0015
    chosen, directions = random.choice(spheres, 1000), Rotation.random(1000, random).apply([0, 0, 1])
    probes = chosen[:, :3] + (chosen[:, 3:] + grown_m) * directions
    probes = probes[heights_m(probes) > -1e-3]
    assert len(probes) > 50 and cKDTree(points).query(probes)[0].max() < 1.2 * spacing_m


@pytest.mark.parametrize("zone", ZONES, ids=lambda zone: zone.shape)
def test_distance_and_closing_speed_are_those_of_a_dense_sampling_while_both_move(zone):
    random, step_s, states = np.random.default_rng(3), 1e-4, set()
    for seed in range(30):
        person, velocity, poses = figure(seed), random.normal(size=3), np.tile(np.eye(4), (2, 1, 1))
        turn = Rotation.random(random_state=random)
        poses[:, :3, :3] = turn.as_matrix(), (Rotation.from_rotvec(step_s * random.normal(size=3)) * turn).as_matrix()
        poses[:, :3, 3] = random.normal(0, 0.5, 3) + np.outer([0, step_s], random.normal(size=3))
        people, gauge, history = [person, shifted(person, step_s * velocity)], ZoneGauge(zone), BodyHistory()
        for time_s, each, pose in zip((0, step_s), people, poses, strict=True):
            history.add(time_s, each)
            reading = gauge.measure(time_s, history.capsules(), pose, moves=True)
        before_m, now_m = (plain_distance(zone, pose, each) for pose, each in zip(poses, people, strict=True))
        assert reading.distance_m == pytest.approx(now_m, abs=1e-3)
        assert np.linalg.norm(reading.ends[1] - reading.ends[0]) == pytest.approx(reading.distance_m)
        assert reading.state == ("occupied" if now_m <= 0.01 else "clear")
        if now_m > 0.02:
            assert reading.closing_m_s == pytest.approx((before_m - now_m) / step_s, abs=0.02)
        states.add(reading.state)
    assert len(states) == 2


def test_the_nearest_person_counts_and_errors_and_margins_make_a_zone_occupied():
    far, near = shifted(figure(0), [4, 0, 0]), shifted(figure(1, 0.1, person_id=7), [2, 0, 0])
    capsules = np.concatenate([history_of([(0, person)]).capsules() for person in (far, near)])
    distance_m = plain_distance(Zone(), np.eye(4), near)

    def read(capsules=capsules, **keys):
        return ZoneGauge(Zone(**keys)).measure(0.0, capsules, np.eye(4))

    assert (read().person, read().distance_m) == (7, pytest.approx(distance_m, abs=1e-3))
    assert [read(margin_m=float(distance_m - less)).state for less in (0.11, 0.09)] == ["clear", "occupied"]
    wrist = read(joints="right_wrist")
    assert (wrist.joint, wrist.distance_m) == ("right_wrist", pytest.approx(np.linalg.norm(near.joints[8])))
    assert read(capsules[:0])[:3] == ("clear", math.inf, 0.0)
    capsules[:, :, :RADIUS] = np.nan
    assert read().state == "unknown"


class Watched:
    """Frame sets at 10 Hz from a ring of four cameras."""

    def __init__(self):
        self.cameras, self.time_s = Stage.of(Scene()).rig.cameras, 0.0
        self.health = Health([camera.name for camera in self.cameras])
        self.pixels = [(np.zeros((48, 64), np.uint8), None)] * 4

    def doubts(self, count, people=(), unmasked=(), **trust):
        found = []
        for _ in range(count):
            self.time_s += 0.1
            views = tuple(own and View(camera, *own) for camera, own in zip(self.cameras, self.pixels, strict=True))
            estimate = Estimate(self.time_s, people, camera_trust=trust)
            found.append(self.health.doubt(Observation(self.time_s, views), estimate, unmasked))
        return found


def test_an_empty_room_is_in_doubt_after_a_start_a_jump_and_a_loss_but_not_after_somebody_has_walked_out():
    rig, person = Watched(), shifted(figure(0), [0, 0, 1])
    for jump_s in (0, -2, 5):
        rig.time_s += jump_s
        doubts = rig.doubts(25)
        assert all("being looked for" in doubt for doubt in doubts[:19]) and not doubts[-1]
    assert rig.doubts(1, (person,)) == [""]
    assert all("was lost" in doubt for doubt in rig.doubts(5))
    assert not any(rig.doubts(25, (replace(person, id=2),)))
    assert not any(rig.doubts(1, (shifted(replace(person, id=2), [9, 9, 0]),)) + rig.doubts(3))


IMAGE = np.random.default_rng(0).integers(0, 255, (48, 64, 3), np.uint8)


@pytest.mark.parametrize(
    ("pixels", "more", "works"),
    [
        pytest.param(None, {}, False, id="silent"),
        pytest.param((None, IMAGE), {}, False, id="without a mask"),
        pytest.param((np.full((48, 64), 255, np.uint8), IMAGE), {}, False, id="blinded"),
        pytest.param((np.zeros((48, 64), np.uint8), IMAGE), {"cam02": 0.1}, False, id="distrusted"),
        pytest.param((None, IMAGE), {"unmasked": ["cam02"]}, True, id="moving"),
        pytest.param((None, IMAGE // 32), {"unmasked": ["cam02"]}, False, id="moving and covered"),
    ],
)
def test_too_few_cameras_are_a_doubt_once_it_lasts(pixels, more, works):
    rig, people = Watched(), (figure(0),)
    rig.pixels[0] = None
    assert not any(rig.doubts(5, people))
    rig.pixels[1] = pixels
    doubts = rig.doubts(4, people, **more)
    assert not doubts[0] and doubts[-1].endswith("cam01, cam02.") != works
