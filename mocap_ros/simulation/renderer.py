"""Pictures of meshes in a room, through any lens.

The room is ray-cast once for each camera. Meshes are lit at their vertices once for each frame, projected
through the lens and rasterised. Their triangles are small, so that distortion does not bend them visibly.
"""

from collections.abc import Sequence

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.rig.camera import Camera
from mocap_ros.simulation import raster
from mocap_ros.simulation.mesh import Mesh
from mocap_ros.simulation.patterns import ROOM_PATTERN_TEXELS, ROOM_TEXEL_M
from mocap_ros.simulation.room import Box, Room

# The pixel's centre, which decides the mask, and a turned square around it.
_SAMPLES = np.array([[0.0, 0.0], [0.2, 0.4], [0.4, -0.2], [-0.2, -0.4], [-0.4, 0.2]])
_SHADOW_TEXEL_M = 0.02
_SELF_SHADOW_LIFT_M = 0.035


class _Shadow:
    """What one mesh hides from one lamp."""

    def __init__(self, mesh: Mesh, toward_lamp: Array, penumbra_m: float) -> None:
        right = np.cross([0.0, 0.0, 1.0], toward_lamp)
        right /= np.linalg.norm(right)
        axes = np.array([right / _SHADOW_TEXEL_M, np.cross(right, toward_lamp) / _SHADOW_TEXEL_M, -toward_lamp])
        points = mesh.vertices @ axes.T
        margin = int(2.5 * penumbra_m / _SHADOW_TEXEL_M) + 1
        shift = np.append(margin + 1 - np.floor(points[:, :2].min(axis=0)), 0.0)
        points += shift
        width, height = points[:, :2].max(axis=0).astype(int) + margin + 2
        depths, ids = np.full((height, width, 1), np.inf, np.float32), np.full((height, width, 1), -1, np.int32)
        raster.rasterise(points, mesh.triangles, _SAMPLES[:1], 0, depths, ids)
        self._to_map = np.column_stack([axes, shift])
        window = (2 * margin + 1, 2 * margin + 1)
        cover = (ids[..., 0] >= 0).astype(np.float32)
        self._sharp = cover, depths.reshape(height, width)
        self._soft = (
            cv2.GaussianBlur(cover, window, penumbra_m / _SHADOW_TEXEL_M),
            cv2.erode(self._sharp[1], np.ones(window, np.uint8)),
        )

    def dim(self, points: Array, lamp: int, exposure: Array, soft: bool) -> None:
        """Take this shadow from the exposure (N, 4) of points (N, 3). A soft one would darken its own mesh."""
        cover, nearest = self._soft if soft else self._sharp
        raster.cast_shadow(points, self._to_map, cover, nearest, lamp, exposure)


class Tableau:
    """The meshes of one instant with their light and shadows, which all cameras share. People come first."""

    def __init__(self, room: Room, meshes: Sequence[Mesh], people: int) -> None:
        self.meshes = meshes
        self.first_ids = np.cumsum([0, *(len(mesh.triangles) for mesh in meshes)]).tolist()
        self.people_ids = self.first_ids[people]
        lamps = list(enumerate(zip(room.lamp_directions, room.penumbras_m, strict=True)))
        self.shadows = [(lamp, _Shadow(mesh, *shape)) for mesh in meshes for lamp, shape in lamps]
        self.exposures = [_exposure(room, mesh.normals) for mesh in meshes]
        for mesh, exposure in zip(meshes, self.exposures, strict=True):
            lifted = (mesh.vertices + _SELF_SHADOW_LIFT_M * mesh.normals).astype(np.float32)
            for lamp, shadow in self.shadows:
                shadow.dim(lifted, lamp, exposure, soft=False)


def _exposure(room: Room, normals: Array) -> Array:
    """The share (N, 4) of each lamp, and of the ambient light, that falls on surfaces with these normals."""
    exposure = np.empty((len(normals), 4), np.float32)
    exposure[:, :3] = np.maximum(normals @ room.lamp_directions.T.astype(normals.dtype), 0)
    # Walls throw light back, so the ambient light comes more from the side than from below.
    exposure[:, 3] = 1.3 + normals[:, 2] * (0.05 - 0.5 * normals[:, 2])
    return exposure


def _first_hits(origins: Array, directions: Array, boxes: Sequence[Box]) -> Array:
    hits = np.zeros((max(len(origins), len(directions)), raster.HIT_SIZE), np.float32)
    rows = np.array([box.row for box in boxes]).reshape(-1, 8)
    raster.cast_rays(np.array(origins, np.float64), np.array(directions, np.float64), rows, hits)
    return hits


class Viewpoint:
    """One camera's view of the room with `boxes` in it."""

    def __init__(self, camera: Camera, room: Room, boxes: Sequence[Box]) -> None:
        self._camera = camera
        width, height = camera.size
        rays = camera.rays(np.indices((width, height)).T).reshape(-1, 3)
        hits = _first_hits(camera.centre[None], rays, boxes)
        distances, normals = np.minimum(hits[:, 0], 1000), hits[:, 4:]
        points = camera.centre + distances[:, None] * rays + 0.002 * normals
        self._distances, self._points = distances.reshape(height, width), points.astype(np.float32)

        self._exposure = _exposure(room, normals)
        casters = [box for box in boxes if box.casts_shadow]
        for lamp, direction in enumerate(room.lamp_directions):
            lit = np.isinf(_first_hits(points, direction[None], casters)[:, 0]).astype(np.float32)
            self._exposure[:, lamp] *= cv2.GaussianBlur(lit.reshape(height, width), (0, 0), width / 400).ravel()

        box = hits[:, 1].astype(int)
        period = 2 * (ROOM_PATTERN_TEXELS - 1)
        texels = hits[:, 2:4] / np.float32(ROOM_TEXEL_M) + 137 * hits[:, 1:2]  # each box has its own cut of a pattern
        texels = np.abs(texels % period - period / 2)  # mirrored, so seamless
        texels[:, 1] += np.array([each.pattern_index * ROOM_PATTERN_TEXELS for each in boxes], np.float32)[box]
        columns, rows = texels.T.reshape(2, height, width)
        sharp, blurred = (
            cv2.remap(patterns, columns, rows, cv2.INTER_LINEAR).ravel()
            for patterns in (room.patterns, cv2.GaussianBlur(room.patterns, (0, 0), 2.0))
        )
        # Where a pixel covers many texels, the sharp pattern would break up into moire.
        slant = np.maximum(np.abs(np.einsum("ij,ij->i", rays, normals)), 1e-3)
        footprint = distances / (camera.focal_px * ROOM_TEXEL_M * slant)
        brightness = (sharp + np.clip((footprint - 1.5) / 5, 0, 1) * (blurred - sharp)).astype(np.float32)
        albedo = np.array([each.colour for each in boxes], np.float32)[box] * brightness[:, None]
        self._albedo = cv2.GaussianBlur(albedo.reshape(height, width, 3), (3, 3), 0.5)

    def picture(self, tableau: Tableau, light: Array) -> tuple[Array, Array]:
        """The noiseless picture (H, W, 3) in float32 grey levels, and the mask of people. See `Room.light`."""
        exposure = self._exposure.copy()
        for lamp, shadow in tableau.shadows:
            shadow.dim(self._points, lamp, exposure, soft=True)
        image = (exposure @ light.astype(np.float32)).reshape(self._albedo.shape)
        image *= self._albedo
        window, points, ids = self._rasterise(tableau)
        colours = np.zeros((*ids.shape[:2], 4), np.float32)
        for index, mesh in enumerate(tableau.meshes):
            lit, first_id = tableau.exposures[index] @ light, tableau.first_ids[index]
            raster.shade(
                points[index], mesh.triangles, _SAMPLES, first_id, ids, mesh.texels, mesh.texture, lit, colours
            )
        image[window] += (colours[..., :3] - colours[..., 3:] * image[window]) / len(_SAMPLES)
        return image, self._mask(tableau, window, ids)

    def mask(self, tableau: Tableau) -> Array:
        """The mask alone: 255 where the ray through a pixel's centre meets a person first."""
        window, _, ids = self._rasterise(tableau)
        return self._mask(tableau, window, ids)

    def _mask(self, tableau: Tableau, window: tuple[slice, slice], ids: Array) -> Array:
        mask = np.zeros(self._distances.shape, np.uint8)
        mask[window][(ids[..., 0] >= 0) & (ids[..., 0] < tableau.people_ids)] = 255
        return mask

    def _rasterise(self, tableau: Tableau) -> tuple[tuple[slice, slice], list[Array], Array]:
        """The part of the image that meshes fall in, their points there, and the triangle at each of its samples."""
        camera = self._camera
        points = [
            np.column_stack([camera.project(mesh.vertices), np.linalg.norm(mesh.vertices - camera.centre, axis=1)])
            for mesh in tableau.meshes
        ]
        pixels = np.concatenate([np.full((1, 3), np.nan), *points]).T[:2].copy()
        corners = np.nan_to_num([np.fmin.reduce(pixels, axis=1) - 1, np.fmax.reduce(pixels, axis=1) + 2])
        (left, top), (right, bottom) = np.clip(corners, 0, camera.size).astype(int).tolist()
        window = slice(top, bottom), slice(left, right)
        depths = np.repeat(self._distances[window][..., None], len(_SAMPLES), axis=2)
        ids = np.full(depths.shape, -1, np.int32)
        for mesh, its_points, first_id in zip(tableau.meshes, points, tableau.first_ids, strict=False):
            its_points -= (left, top, 0)
            raster.rasterise(its_points, mesh.triangles, _SAMPLES, first_id, depths, ids)
        return window, points, ids
