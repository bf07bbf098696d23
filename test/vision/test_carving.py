from itertools import islice

import cv2
import numpy as np
import pytest

from mocap_ros.errors import MocapError
from mocap_ros.formats.source import open_recording
from mocap_ros.offline import pipeline
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import Volume, views_needed
from mocap_ros.settings import Settings
from mocap_ros.settings.carver import CarverSettings
from mocap_ros.vision.carving import Carver

VOLUME = Volume((-0.93, -0.81, 0.0), (0.87, 0.95, 1.9))
BALLS = [((0.0, 0.1, 1.0), 0.3), ((0.5, -0.4, 0.4), 0.15), ((0.85, 0.0, 1.85), 0.2)]
LENSES = {
    "pinhole": {"distortion": [-0.25, 0.06, 0.002, -0.001]},
    "rational": {"distortion": [0.6, 0.1, 0, 0, 0.01, 0.9, 0.2, 0.03]},
    "fisheye": {"distortion": [0.03, -0.01, 0.002, 0], "fisheye": True},
}


def ring(count, focal=130.0, distance=3.5, **lens):
    cameras = []
    for index in range(count):
        angle = (index + 0.3) * 2 * np.pi / max(count, 3)
        centre = np.array([distance * np.cos(angle), distance * np.sin(angle), 1.2 + 0.5 * (index % 3)])
        ahead = ([0, 0, 1] - centre) / np.linalg.norm([0, 0, 1] - centre)
        right = np.cross(ahead, [0, 0, 1]) / np.linalg.norm(ahead[:2])
        rotation, size = np.array([right, np.cross(ahead, right), ahead]), (161 + 9 * index, 125)
        matrix = [[focal, 0, size[0] / 2], [0, focal, 61], [0, 0, 1]]
        cameras.append(Camera(f"c{index}", size, matrix, rotation=rotation, translation=-rotation @ centre, **lens))
    return cameras


def mask_of(camera, balls=BALLS):
    rays = camera.rays(np.indices(camera.size).T)
    hits = [np.linalg.norm(np.cross(centre - camera.centre, rays), axis=2) < radius for centre, radius in balls]
    return np.any(hits, axis=0).astype(np.uint8) * 255


def voxels(hull):
    return set(map(tuple, np.floor(hull.points / hull.voxel_m).astype(int).tolist()))


def votes(cameras, masks, voxel_m, volume=VOLUME):
    """Every voxel of the volume, and how many cameras are for it and against it."""
    axes = [
        np.arange(np.ceil(a / voxel_m - 0.5), b / voxel_m - 0.5)
        for a, b in zip(volume.lower_m, volume.upper_m, strict=True)
    ]
    cells = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 3).astype(int)
    points, counts = (cells + 0.5) * voxel_m, np.zeros((2, len(cells)), int)
    for camera, mask in zip(cameras, masks, strict=True):
        seen = camera.sees(points)
        x, y = np.floor(camera.project(points[seen]) + 0.5).astype(int).T
        counts[:, seen] += [mask[y, x] > 0, mask[y, x] == 0]
    return cells, *counts


def as_set(cells):
    return set(map(tuple, cells.tolist()))


@pytest.mark.parametrize(
    ("count", "lens", "tolerated"),
    [(2, "pinhole", 0), (3, "fisheye", 0), (4, "rational", 0), (6, "pinhole", 1), (16, "fisheye", 2)],
)
def test_the_hull_is_that_of_testing_every_voxel(count, lens, tolerated):
    cameras = ring(count, **LENSES[lens])
    masks = [mask_of(camera) for camera in cameras]
    hull = Carver(Rig(tuple(cameras), VOLUME), CarverSettings(0.03, tolerated)).carve(masks)
    cells, agree, disagree = votes(cameras, masks, 0.03)
    expected = as_set(cells[(agree >= views_needed(count)) & (disagree <= tolerated)])
    assert hull.points.dtype == np.float32 and len(voxels(hull)) == len(hull.points) > 4000
    assert len(voxels(hull) ^ expected) < 0.01 * len(expected)


@pytest.mark.parametrize("lens", LENSES)
def test_the_octree_loses_no_speck_even_with_cameras_inside_the_volume(lens):
    cameras, volume = ring(3, focal=90.0, distance=1.5, **LENSES[lens]), Volume((-2, -2, 0), (2, 2, 2.4))
    random = np.random.default_rng(0)
    masks = [cv2.resize((random.random((9, 12)) < 0.2).astype(np.uint8), c.size, interpolation=0) for c in cameras]
    cores = [cv2.erode(mask, np.ones((5, 5)), borderValue=0) for mask in masks]
    cells, agree, _ = votes(cameras, cores, 0.04, volume)
    assert (agree == 3).sum() > 20
    assert as_set(cells[agree == 3]) <= voxels(Carver(Rig(tuple(cameras), volume), CarverSettings(0.04)).carve(masks))


def test_what_leaves_an_image_is_kept_but_places_that_two_cameras_see_do_not_fill():
    cameras = ring(4, focal=420.0)
    cameras[:2] = ring(4, focal=110.0)[:2]
    balls = [((0, 0, 1.0), 0.2), ((0, 0, 1.3), 0.2), ((0, 0, 1.65), 0.2), ((0, 0, 2.6), 0.15)]
    volume, masks = Volume((-5, -5, 0), (5, 5, 3)), [mask_of(camera, balls) for camera in cameras]
    assert not any(camera.sees(np.array([0, 0, 1.75])) for camera in cameras[2:])
    rig = Rig(tuple(cameras), volume)
    assert 1.82 < Carver(rig, CarverSettings()).carve(masks).points[:, 2].max() < 2.0
    assert Carver(rig, CarverSettings(min_views=2)).carve(masks).points[:, 2].max() > 2.7


def test_a_missing_mask_says_nothing_an_empty_one_carves_and_any_scale_will_do():
    cameras = ring(5)
    masks, carver = [mask_of(camera) for camera in cameras], Carver(Rig(tuple(cameras), VOLUME), CarverSettings())
    whole = voxels(carver.carve(masks))
    assert voxels(carver.carve([None, *masks[1:]])) > whole
    assert not voxels(carver.carve([0 * masks[0], *masks[1:]]))
    assert not voxels(carver.carve([masks[0], None, None, None, None]))
    assert (
        len(voxels(carver.carve([cv2.resize(mask, None, fx=2, fy=3, interpolation=0) for mask in masks])) ^ whole) < 20
    )
    carver.settings = CarverSettings(disagreeing_cameras=1)
    assert voxels(carver.carve([0 * masks[0], *masks[1:]])) > whole
    with pytest.raises(MocapError, match="4 masks for 5"):
        carver.carve(masks[1:])


def test_masks_that_are_all_foreground_give_one_warning_and_no_hull(caplog):
    cameras = ring(4)
    carver = Carver(Rig(tuple(cameras), VOLUME), CarverSettings(0.008))
    for _ in range(2):
        assert not len(carver.carve([np.full((60, 80), 255, np.uint8)] * 4).points)
    assert len(caplog.records) == 1
    assert len(carver.carve([mask_of(camera) for camera in cameras]).points) > 10000


def test_a_volume_beyond_the_limit_is_refused():
    with pytest.raises(MocapError, match="voxel_m"):
        Carver(Rig(tuple(ring(3)), Volume((-900, -900, 0), (900, 900, 3))), CarverSettings())


def test_a_real_man_is_carved_without_his_shadow(shared):
    recording = open_recording(shared / "takes/real/utrecht_board")
    points = next(islice(pipeline.observations(recording, Settings()), 30, None)).hull.points
    trunk = points[points[:, 2] > 0.8]
    distances = np.linalg.norm(points[:, :2] - trunk[:, :2].mean(axis=0), axis=1)
    assert 1.70 < trunk[:, 2].max() < 1.82
    assert all(((distances < 0.4) & (np.abs(points[:, 2] - z) < 0.02)).any() for z in np.arange(0.02, 1.7, 0.04))
    floor_m2 = ((distances < 0.6) & (points[:, 2] < 0.02)).sum() * 0.02**2
    assert floor_m2 < 0.2


LIMB = [((0, 0, 1.0), 0.2), *(((0, y, 1.0 + y), 0.03) for y in np.arange(0.14, 0.6, 0.02))]


def holds(hull, point):
    return np.linalg.norm(hull.points - point, axis=1).min() < 0.03


@pytest.mark.parametrize("fault", ["aim", "clock", "obstacle"])
def test_a_limb_that_one_camera_misses_is_restored_and_little_else(fault):
    cameras, tip = ring(4, focal=200.0), LIMB[-1][0]
    masks = [mask_of(camera, LIMB) for camera in cameras]
    strict, carver = (Carver(Rig(tuple(cameras), VOLUME), CarverSettings(0.02, 0, 0, on)) for on in (False, True))
    whole = voxels(strict.carve(masks))
    assert voxels(carver.carve(masks)) == whole
    masks[0] = {
        "aim": np.roll(masks[0], 5, axis=0),
        "clock": mask_of(cameras[0], [LIMB[0], *(((0, y, 1.0 + y / 2), r) for (_, y, _), r in LIMB[1:])]),
        "obstacle": mask_of(cameras[0], LIMB[:1]),
    }[fault]
    restored = carver.carve(masks)
    assert holds(restored, tip) and not holds(strict.carve(masks), tip)
    assert len(voxels(restored)) == len(restored.points) < 1.1 * len(whole)


def test_what_one_camera_invents_is_not_restored_nor_what_lies_far_from_the_hull():
    cameras, volume = ring(3, focal=110.0), Volume((-2, -2, 0), (2, 2, 2))
    carver, near, far = Carver(Rig(tuple(cameras), volume), CarverSettings()), (0, 0, 0.3), (-1.0, -1.6, 1.0)

    def hull(centre, showing):
        return carver.carve([mask_of(c, [LIMB[0], *[(centre, 0.1)] * (i < showing)]) for i, c in enumerate(cameras)])

    assert holds(hull(near, 2), near) and not holds(hull(near, 1), near)
    assert holds(hull(far, 3), far) and not holds(hull(far, 2), far)


def test_an_undecided_pixel_neither_votes_nor_carves():
    cameras = ring(5)
    masks, carver = [mask_of(camera) for camera in cameras], Carver(Rig(tuple(cameras), VOLUME), CarverSettings())
    assert voxels(carver.carve([np.full_like(masks[0], 128), *masks[1:]])) == voxels(carver.carve([None, *masks[1:]]))
    assert not voxels(carver.carve([masks[0], *(mask & 128 for mask in masks[1:])]))
