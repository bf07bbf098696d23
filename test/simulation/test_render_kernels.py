import itertools

import numpy as np
import pytest
from scipy.ndimage import map_coordinates
from scipy.spatial.transform import Rotation

from mocap_ros.simulation import raster
from mocap_ros.simulation.mesh import Mesh
from mocap_ros.simulation.room import Box

SAMPLES = np.array([[0.0, 0.0], [0.3, -0.4]])


def first_face(origin, direction, boxes):
    """Distance, box and normal, by trying the six planes of every box."""
    best = np.inf, -1, None
    for index, box in enumerate(boxes):
        centre, half = np.array(box.row[:3]), np.array(box.row[3:6])
        axes = Rotation.from_euler("z", box.heading).as_matrix().T
        for axis, sign in itertools.product(range(3), (-1, 1)):
            normal = sign * axes[axis]
            if normal @ direction < -1e-9:
                distance = (half[axis] - normal @ (origin - centre)) / (normal @ direction)
                on_face = (np.abs(axes @ (origin + distance * direction - centre)) <= half + 1e-9).all()
                if on_face and 0 < distance < best[0]:
                    best = distance, index, normal
    return best


def test_rays_meet_turned_boxes_as_their_planes_say_also_along_an_axis():
    random = np.random.default_rng(0)
    boxes = [
        Box(complex(*random.uniform(-2, 2, 2)), heading, -1.0, tuple(random.uniform(0.8, 2.5, 3)), np.ones(3))
        for heading in (0.0, 0.4, 2.0, -1.0)
    ]
    origins, directions = random.uniform(-3, 3, (150, 3)), random.normal(size=(150, 3))
    directions[:60] = np.eye(3)[random.integers(3, size=60)] * random.choice([-1, 1], (60, 1))
    directions[60:] -= origins[60:]
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    hits = np.zeros((150, raster.HIT_SIZE), np.float32)
    raster.cast_rays(origins, directions, np.array([box.row for box in boxes]), hits)
    assert 40 < np.isfinite(hits[:, 0]).sum() < 140
    for origin, direction, hit in zip(origins, directions, hits, strict=True):
        distance, box, normal = first_face(origin, direction, boxes)
        assert hit[0] == pytest.approx(distance, abs=1e-5)
        if box >= 0:
            assert hit[1] == box
            np.testing.assert_allclose(hit[4:], normal, atol=1e-6)


def test_overlapping_and_clipped_triangles_are_drawn_and_shaded_as_barycentric_coordinates_say():
    random = np.random.default_rng(1)
    points = random.uniform([-6, -6, 1], [26, 20, 5], (60, 3))
    points[0] = np.nan
    triangles = np.arange(60).reshape(20, 3)
    texels, light = random.uniform(0, 7, (60, 2)), random.uniform(0, 255, (60, 3))
    texture = random.random((8, 8, 3), np.float32)
    depths, ids = np.full((14, 20, 2), 3.5, np.float32), np.full((14, 20, 2), -1, np.int32)
    colours = np.zeros((14, 20, 4), np.float32)
    raster.rasterise(points, triangles, SAMPLES, 100, depths, ids)
    raster.shade(points, triangles, SAMPLES, 100, ids, texels, texture, light, colours)

    at = np.indices((20, 14)).T[:, :, None] + SAMPLES
    nearest, true_ids, true_colours = np.full(ids.shape, 3.5), np.full(ids.shape, -1), np.zeros((*ids.shape, 4))
    for index, corners in list(enumerate(triangles))[1:]:
        matrix = np.column_stack([points[corners, :2], np.ones(3)])
        shares = np.concatenate([at, np.ones((*ids.shape, 1))], axis=-1) @ np.linalg.inv(matrix)
        seen = (shares >= 0).all(axis=-1) & (shares @ points[corners, 2] < nearest) & (np.linalg.det(matrix) < 0)
        nearest[seen], true_ids[seen] = shares[seen] @ points[corners, 2], 100 + index
        u, v = np.round(shares[seen] @ texels[corners]).astype(int).T
        true_colours[seen] = np.column_stack([texture[v, u] * (shares[seen] @ light[corners]), np.ones(len(u))])
    assert len(np.unique(true_ids)) > 4
    np.testing.assert_array_equal(ids, true_ids)
    np.testing.assert_allclose(depths, nearest, atol=1e-5)
    np.testing.assert_allclose(colours, true_colours.sum(axis=2), atol=1e-2)


def test_a_shadow_dims_only_its_lamp_and_only_behind_the_caster():
    random = np.random.default_rng(2)
    cover = np.pad(random.random((7, 9), np.float32), 1)
    points = random.uniform([-2, -2, 0], [12, 10, 2], (400, 3)).astype(np.float32)
    exposure = np.ones((400, 4), np.float32)
    raster.cast_shadow(points, np.eye(3, 4), cover, np.ones_like(cover), 1, exposure)
    hidden = map_coordinates(cover, [points[:, 1], points[:, 0]], order=1) * (points[:, 2] > 1)
    np.testing.assert_allclose(exposure[:, 1], 1 - hidden, atol=1e-5)
    assert (exposure[:, [0, 2, 3]] == 1).all()


@pytest.mark.parametrize("heading", [0.0, 2.0, np.pi - 0.01])
def test_skin_between_two_bones_turns_halfway_about_their_joint_and_keeps_its_girth(heading):
    random = np.random.default_rng(3)
    vertices, normals = random.normal(size=(2, 3, 3))
    mesh = Mesh(vertices, normals, np.empty((0, 3)), np.empty(0), np.empty(0), np.array([[1, 0], [0.5, 0.5], [0, 1]]))
    joint, place, bend = np.array([0.1, 0.2, 0.9]), np.array([2.0, -1.0, 0.3]), np.array([0.3, 1.5, 1.9])
    turns = (Rotation.from_euler("z", heading) * Rotation.from_rotvec(np.outer([0, 0.5, 1], bend))).as_matrix()
    posed = mesh.posed(turns[::2], place - turns[::2] @ joint)
    np.testing.assert_allclose(posed.vertices, place + np.einsum("nij,nj->ni", turns, vertices - joint), atol=1e-9)
    np.testing.assert_allclose(posed.normals, np.einsum("nij,nj->ni", turns, normals), atol=1e-9)
