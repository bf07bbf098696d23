"""From a calibration's own world to the product's: metres, Z up, the floor at z = 0.

Everything here is judged from the cameras alone: they look at one place, a person fits into their pictures
there, and they are mostly upright, looking down and above the origin.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.rig import _axes
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.framing import swivelled
from mocap_ros.rig.names import by_camera
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import Volume
from mocap_ros.settings.input import InputSettings

METRES_PER_UNIT = {"m": 1.0, "cm": 0.01, "mm": 0.001}

_UNIT_NAMES = {"cm": "centimetres", "mm": "millimetres"}
_AXES = {sign + name: float(sign + "1") * np.eye(3)["xyz".index(name)] for name in "zyx" for sign in ("", "-")}
_WIDEST_VIEW = {"m": 70.0, "cm": 1400.0}  # across the picture where the cameras look, in the file's unit
_LIKELY_AIM_M = (-0.5, 2.2)  # heights that cameras are aimed at
_USUAL_AIM_M = 1.0
_CLEARLY_BETTER = 0.5
_EXTRINSICS = ("world_to_camera", "camera_to_world", "camera_position")
_AS_IN_TF: dict[str, Any] = {
    "extrinsics": _EXTRINSICS[0],
    "camera_axes": _axes.OPTICAL,
    "unit": "m",
    "up_axis": "z",
    "floor_m": (0.0,),
}
_log = logging.getLogger(__name__)


def build_rig(
    cameras: Sequence[Camera],
    settings: InputSettings,
    unit: str | None = None,
    evidence: Sequence[Camera] = (),
    frame: Callable[[Camera], Camera] = lambda camera: camera,
    moving: Sequence[str] = (),
) -> tuple[Rig, Array]:
    """The rig in the product's world, and the similarity (4, 4) that leads there from the cameras' own.

    `unit` is the unit of length where the format fixes it. The world is judged by `evidence` if given: all of a
    calibration's cameras, so that a choice among them does not change it. `frame` fits each camera to its
    footage, which can only be done once its extrinsics are read the right way round. Where some are `moving`,
    their first poses prove nothing: the world is as TF defines it, unless the settings say otherwise.
    """
    if not cameras:
        raise MocapError("There is no camera. Give a calibration that has one.")
    evidence = evidence or cameras
    if moving:
        open_ones = {name: value for name, value in _AS_IN_TF.items() if getattr(settings, name) in ("auto", ())}
        settings = replace(settings, **open_ones)
    convention = _convention(evidence, settings)
    convention.announce(settings)
    layout = _Layout(evidence, convention)
    scale = METRES_PER_UNIT[_unit(layout, unit) if settings.unit == "auto" else settings.unit] * settings.scale
    if settings.up_vector:
        up = np.array(settings.up_vector) / np.linalg.norm(settings.up_vector)
    else:
        up = _up(layout) if settings.up_axis == "auto" else _AXES[settings.up_axis]
    transform = np.eye(4)
    mirror = np.diag([1.0, 1.0, -1.0 if _axes.is_left_handed(convention.axes) else 1.0])
    transform[:3, :3] = scale * levelling(mirror @ up) @ mirror
    transform[2, 3] -= settings.floor_m[0] if settings.floor_m else _floor_m(layout, scale * up)

    names = [camera.name for camera in cameras]
    corrections = by_camera(settings.numbers_by_camera("corrections_deg"), names, "input.corrections_deg")
    placed = [frame(_posed(camera, *convention.pose(camera), transform)) for camera in cameras]
    placed = [
        swivelled(camera, corrections[camera.name]) if camera.name in corrections else camera for camera in placed
    ]
    volume = None
    if settings.volume_m:
        x0, y0, z0, x1, y1, z1 = settings.volume_m
        volume = Volume((x0, y0, z0), (x1, y1, z1))
    return replace(Rig.from_cameras(placed, volume, moving), calibrated_axes=convention.axes), transform


def with_optical_axes(cameras: Sequence[Camera], settings: InputSettings) -> list[Camera]:
    """Cameras that TF has placed, turned if their frames are not optical ones. The world stays as it is."""
    settings = replace(settings, extrinsics=_EXTRINSICS[0])
    convention = _convention(cameras, settings)
    convention.announce(settings)
    return [_posed(camera, *convention.pose(camera), np.eye(4)) for camera in cameras]


def moved(camera: Camera, transform: Array) -> Camera:
    """The same camera in the world that a similarity (4, 4) leads to."""
    return _posed(camera, camera.rotation, camera.translation, transform)


def _posed(camera: Camera, rotation: Array, translation: Array, transform: Array) -> Camera:
    if not np.array_equal(transform, np.eye(4)):
        scale = float(np.linalg.norm(transform[0, :3]))
        rotation = rotation @ transform[:3, :3].T / scale
        translation = scale * translation - rotation @ transform[:3, 3]
    return replace(camera, rotation=rotation, translation=translation)


def levelling(up: Array) -> Array:
    """The smallest rotation that takes the unit vector `up` to +Z; from -Z, half a turn about X."""
    axis = np.cross(up, [0.0, 0.0, 1.0])
    length = np.linalg.norm(axis)
    axis = axis / length if length > 1e-9 else np.array([1.0, 0.0, 0.0])
    return np.asarray(np.round(cv2.Rodrigues(axis * np.arctan2(length, up[2]))[0], 15) + 0.0)


@dataclass(frozen=True)
class _Convention:
    """What a calibration's rotations and translations mean, as the settings `extrinsics` and `camera_axes` say it."""

    extrinsics: str
    axes: str

    def announce(self, settings: InputSettings) -> None:
        """Warn of what is unusual, and was not asked for."""
        if settings.extrinsics == "auto" and self.extrinsics != _EXTRINSICS[0]:
            _log.warning(
                "The extrinsics are inverted: only as %s do the cameras look at one place (input.extrinsics).",
                self.extrinsics,
            )
        if settings.camera_axes == "auto" and self.axes != _axes.OPTICAL:
            _log.warning(
                "The cameras look at one place only if they have %s: read so (input.camera_axes: %s).",
                _axes.described(self.axes),
                self.axes,
            )

    def pose(self, camera: Camera) -> tuple[Array, Array]:
        """From the calibration's world to the optical frame. From a left-handed world, that is a reflection."""
        rotation = camera.rotation.T if self.extrinsics == "camera_to_world" else camera.rotation
        translation = camera.translation if self.extrinsics == "world_to_camera" else -rotation @ camera.translation
        return _axes.to_optical(self.axes) @ rotation, _axes.to_optical(self.axes) @ translation


class _Layout:
    """Where cameras stand and look, in any unit. Arrays have a row for each camera."""

    def __init__(self, cameras: Sequence[Camera], convention: _Convention) -> None:
        rotations, translations = map(np.array, zip(*map(convention.pose, cameras), strict=True))
        self.centres = -np.einsum("nij,ni->nj", rotations, translations)
        self.rights, self.downs, self.axes = rotations.transpose(1, 0, 2)
        # Through the middle of the picture, which in a cropped one is far from the optical axis.
        middles = [np.linalg.solve(c.matrix, [c.size[0] / 2, c.size[1] / 2, 1]) for c in cameras]
        self.aims = _normalised(np.einsum("ni,nij->nj", middles, rotations))
        self.spans = np.array([max(camera.size) / camera.focal_px for camera in cameras])
        self.sees_origin = self.misses(np.zeros(3)) < 1.2
        self.focus, self.converges = self._focus()

    def misses(self, point: Array) -> Array:
        """How far off its aim each camera sees a point, in halves of its field of view, up to 3."""
        cosines = np.sum(_normalised(point - self.centres) * self.aims, axis=1)
        return np.asarray(np.minimum(np.arccos(np.clip(cosines, -1, 1)) / np.arctan(self.spans / 2), 3.0))

    @property
    def origin_is_a_camera(self) -> bool:
        distances = np.linalg.norm(self.centres, axis=1)
        return bool(distances.min() <= 0.01 * distances.max())

    def _focus(self) -> tuple[Array, bool]:
        """The place that the cameras look at, and whether their aims really cross there."""
        across = np.eye(3) - self.aims[:, :, None] * self.aims[:, None, :]
        if np.linalg.eigvalsh(across.mean(axis=0))[0] > 0.002:
            crossing = np.linalg.solve(across.sum(axis=0), np.einsum("nij,nj->i", across, self.centres))
            if np.median(self.misses(crossing)) < 1.5:
                return crossing, True
        middle = self.centres.mean(axis=0)
        distance = max(float(np.linalg.norm(middle)), 8 * float(np.linalg.norm(self.centres - middle, axis=1).max()))
        return middle + (distance or 3.0) * self.aims.mean(axis=0), False


def _normalised(vectors: Array) -> Array:
    return np.asarray(vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12))


def _convention(cameras: Sequence[Camera], settings: InputSettings) -> _Convention:
    """The reading of the extrinsics under which the cameras look at one place. The usual one unless far worse.

    Poses cannot show a left-handed world: that takes footage.
    """
    directions = _EXTRINSICS if settings.extrinsics == "auto" else (settings.extrinsics,)
    first, *others = [settings.camera_axes] if settings.camera_axes != "auto" else _axes.SEARCHED
    costs: dict[_Convention, float] = {}
    for all_axes in ([first], others):
        for convention in (_Convention(direction, axes) for axes in all_axes for direction in directions):
            layout = _Layout(cameras, convention)
            miss = float(layout.misses(layout.focus).mean())
            if costs and (miss > 0.7 or (convention.axes != first and not layout.converges)):
                continue
            levelness = _best_axis(layout, may_hang=convention.axes == first)[1]
            if not costs or levelness > 1.15:
                rarity = 0.0 if convention.axes == first else 0.05 if convention.axes in _axes.KNOWN_AS else 0.15
                costs[convention] = miss + 0.6 * (1 - layout.sees_origin.mean()) - 0.3 * levelness + rarity
        usual = next(iter(costs))
        if costs[usual] < _CLEARLY_BETTER - 0.6:  # the least cost that there is
            break
    best = min(costs, key=costs.__getitem__)
    return best if costs[best] < costs[usual] - _CLEARLY_BETTER else usual


def _unit(layout: _Layout, stated: str | None) -> str:
    view = float(np.median(np.linalg.norm(layout.centres - layout.focus, axis=1) * layout.spans))
    unit = next((name for name, widest in _WIDEST_VIEW.items() if view < widest), "mm")
    if stated and 1.0 < view * METRES_PER_UNIT[stated] < _WIDEST_VIEW["m"]:
        unit = stated
    if unit != "m":
        _log.warning("The calibration is in %s: converted to metres (input.unit).", _UNIT_NAMES[unit])
    return unit


def _best_axis(layout: _Layout, may_hang: bool = True) -> tuple[str, float]:
    """The axis that is most likely up, and its score: about 2 where every sign agrees."""
    scores = {}
    for name, up in _AXES.items():
        rights, downs, dips = layout.rights @ up, layout.downs @ up, -layout.aims @ up
        level_share = np.maximum(np.hypot(rights, downs), 0.5)  # a camera that looks straight down has no roll
        upright = -downs / level_share
        askew = np.minimum(np.abs(rights), np.abs(downs)) / level_share
        looking_down = np.clip(5 * dips, -1, 1)
        above_origin = np.clip(10 * _normalised(layout.centres) @ up, -1, 1)
        too_steep = 4 * np.maximum(-dips - 0.35, 0) + 3 * np.maximum(dips - 0.75, 0)
        scores[name] = float(np.mean(0.75 * upright + 0.55 * looking_down + 0.5 * above_origin - askew - too_steep))
        if name == "z" and may_hang:  # the usual world, which cameras mounted upside down do not speak against
            usual = np.all((above_origin == 1) & (dips > 0.03) & (dips < 0.75)) and askew.mean() < 0.1
            scores[name] += 1.5 * float(usual and upright.mean() < 0)
    best = max(scores, key=lambda name: scores[name] + 0.2 * (name == "z"))
    return best, scores[best]


def _up(layout: _Layout) -> Array:
    name, _ = _best_axis(layout)
    axis = _AXES[name]
    # Cameras are seldom rolled, so the image axis that is nearer to level is level.
    sideways = np.abs(layout.rights @ axis) > np.abs(layout.downs @ axis) + 0.3
    rows = np.array(np.where(sideways[:, None], layout.downs, layout.rights))
    level = _normalised(np.linalg.solve(rows.T @ rows / len(rows) + 0.003 * np.eye(3), axis))
    rolls_deg = np.degrees(np.arcsin(np.clip([np.abs(rows @ up).max() for up in (axis, level)], 0, 1)))
    # Two cameras always have a direction in which both are level, and three often do.
    tilted = rolls_deg[0] > 10 and rolls_deg[1] < min(0.25 * rolls_deg[0], 2.5 * (len(rows) - 3) + 0.5)
    if tilted or (layout.origin_is_a_camera and name != "z"):
        _log.warning(
            "No axis of the calibration points up. Going by the cameras, up is %s (input.up_vector).",
            np.round(level, 3).tolist(),
        )
        return level
    if name != "z":
        _log.warning("The calibration has %s up: turned so that Z is up (input.up_axis).", name.upper())
    return axis


def _floor_m(layout: _Layout, up_m: Array) -> float:
    """0, unless the cameras rule that out. Then a first guess, which the footage makes exact."""
    aim_m, heights_m = float(layout.focus @ up_m), layout.centres @ up_m
    aim_is_likely = _LIKELY_AIM_M[0] < aim_m < _LIKELY_AIM_M[1] or not layout.converges
    if aim_is_likely and np.median(heights_m) > 0.02 and heights_m.min() > -0.05:
        return 0.0
    floor_m = round(min(aim_m - _USUAL_AIM_M, float(heights_m.min()) - 0.1), 2)
    _log.warning("The origin is off the floor. Going by the cameras, the floor is at %.2f m (input.floor_m).", floor_m)
    return floor_m
