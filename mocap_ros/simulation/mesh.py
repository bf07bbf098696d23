"""Textured triangle meshes made of grids, and their deformation by a skeleton."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.rotations import to_quaternions
from mocap_ros.compiled import loop_kernel


@dataclass(frozen=True, eq=False)
class Mesh:
    """`vertices` and `normals` (V, 3), and `triangles` (T, 3), anticlockwise from outside.

    `texels` (V, 2) holds each vertex's column and row in `texture` (rows, columns, 3), of BGR from 0 to 1.
    `weights` (V, bones) binds the vertices to a skeleton.
    """

    vertices: Array
    normals: Array
    triangles: Array
    texels: Array
    texture: Array
    weights: Array

    @classmethod
    def from_rings(cls, rings: Array, texture: Array, texture_rows: Array, weights: Array) -> "Mesh":
        """A tube through `rings` (R, S, 3), which rise and run anticlockwise from above, ending where they began.

        The texture is wrapped once around it, with ring r at the share `texture_rows[r]` of its height.
        """
        count, around = rings.shape[:2]
        corner = np.arange(count * around).reshape(count, around)[:-1, :-1].reshape(-1, 1, 1)
        triangles = (corner + np.array([[0, 1, around + 1], [0, around + 1, around]])).reshape(-1, 3)
        sideways = np.roll(rings[:, :-1], -1, axis=1) - np.roll(rings[:, :-1], 1, axis=1)
        normals = np.cross(np.concatenate([sideways, sideways[:, :1]], axis=1), np.gradient(rings, axis=0))
        normals[0, :, 2] -= 1e-12  # where a ring has shrunk to a point, the surface faces along the tube
        normals[-1, :, 2] += 1e-12
        normals /= np.maximum(np.linalg.norm(normals, axis=-1, keepdims=True), 1e-30)
        grid = np.meshgrid(np.linspace(0, texture.shape[1] - 1, around), texture_rows * (len(texture) - 1))
        vertices, normals, texels, weights = (
            np.ascontiguousarray(values.reshape(count * around, -1))
            for values in (rings, normals, np.stack(grid, axis=-1), weights)
        )
        return cls(vertices, normals, triangles, texels, texture.astype(np.float32), weights)

    @classmethod
    def join(cls, meshes: Sequence["Mesh"]) -> "Mesh":
        """Several meshes of one skeleton as one, their textures one below the other."""
        first_vertices = np.cumsum([0, *(len(mesh.vertices) for mesh in meshes)])
        first_rows = np.cumsum([0, *(len(mesh.texture) for mesh in meshes)])
        texture = np.zeros((first_rows[-1], max(mesh.texture.shape[1] for mesh in meshes), 3), np.float32)
        for mesh, row in zip(meshes, first_rows, strict=False):
            texture[row : row + len(mesh.texture), : mesh.texture.shape[1]] = mesh.texture
        return cls(
            np.concatenate([mesh.vertices for mesh in meshes]),
            np.concatenate([mesh.normals for mesh in meshes]),
            np.concatenate([mesh.triangles + first for mesh, first in zip(meshes, first_vertices, strict=False)]),
            np.concatenate([mesh.texels + np.array([0, row]) for mesh, row in zip(meshes, first_rows, strict=False)]),
            texture,
            np.concatenate([mesh.weights for mesh in meshes]),
        )

    def posed(self, rotations: Array, translations: Array) -> "Mesh":
        """The mesh after each bone b has taken its points p to `rotations[b] @ p + translations[b]`."""
        real = to_quaternions(rotations)
        dual = np.column_stack(
            [real[:, 3:] * translations + np.cross(translations, real[:, :3]), -(translations * real[:, :3]).sum(1)]
        )
        vertices, normals = self.vertices.copy(), self.normals.copy()
        _skin(self.weights, np.hstack([real, dual / 2]), np.empty(8), vertices, normals)
        return replace(self, vertices=vertices, normals=normals)


@loop_kernel
def _skin(weights: Array, bones: Array, q: Array, vertices: Array, normals: Array) -> None:
    """Dual-quaternion skinning, in place. Unlike blended matrices, it keeps a bent or twisted limb's volume.

    With the blend q = (r, w; d, e) of unit length, p' = p + 2 r x (r x p + w p) + 2 (w d - e r + r x d).
    """
    for i in range(len(vertices)):
        for k in range(8):
            q[k] = 0.0
        for b in range(len(bones)):
            if weights[i, b] > 0.0:
                agreement = q[0] * bones[b, 0] + q[1] * bones[b, 1] + q[2] * bones[b, 2] + q[3] * bones[b, 3]
                for k in range(8):
                    q[k] += math.copysign(weights[i, b], agreement) * bones[b, k]
        twice = 2.0 / (q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
        for points, moved in ((vertices, 1.0), (normals, 0.0)):
            x, y, z = points[i, 0], points[i, 1], points[i, 2]
            u = q[1] * z - q[2] * y + q[3] * x + moved * q[4]
            v = q[2] * x - q[0] * z + q[3] * y + moved * q[5]
            w = q[0] * y - q[1] * x + q[3] * z + moved * q[6]
            points[i, 0] += twice * (q[1] * w - q[2] * v + moved * (q[3] * q[4] - q[7] * q[0]))
            points[i, 1] += twice * (q[2] * u - q[0] * w + moved * (q[3] * q[5] - q[7] * q[1]))
            points[i, 2] += twice * (q[0] * v - q[1] * u + moved * (q[3] * q[6] - q[7] * q[2]))
