"""The room and its furniture, made of boxes, and the lamps that light it."""

import cmath
from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.simulation.patterns import ROOM_PATTERNS, draw_colour, room_patterns, smoothstep
from mocap_ros.simulation.scene import Scene
from mocap_ros.simulation.stage import Stage

TABLE_RADIUS_M, CHAIR_RADIUS_M = 0.65, 0.3
_WOOD = np.array([0.33, 0.46, 0.6])
_THICKNESS_M = 0.1


@dataclass(frozen=True, eq=False)
class Box:
    """An upright box whose `size_m` is along `heading`, across it and up, from `bottom_m`."""

    place: complex
    heading: float
    bottom_m: float
    size_m: tuple[float, float, float]
    colour: Array
    pattern: str = "plaster"
    casts_shadow: bool = True

    @property
    def row(self) -> list[float]:
        """As `raster.cast_rays` takes it: the centre, half the size, and the heading's cosine and sine."""
        centre = [self.place.real, self.place.imag, self.bottom_m + self.size_m[2] / 2]
        return [*centre, *(side / 2 for side in self.size_m), np.cos(self.heading), np.sin(self.heading)]

    @property
    def pattern_index(self) -> int:
        """Where its pattern stands in `Room.patterns`."""
        return ROOM_PATTERNS.index(self.pattern)


class Room:
    """Walls around all cameras, with cupboards and pictures; ambient light, and three distant lamps."""

    def __init__(self, scene: Scene, stage: Stage) -> None:
        random = scene.random("room")
        self._light_changes = scene.light_changes
        self.patterns = room_patterns(random)
        height_m = max(3.2, *(camera.centre[2] + 0.3 for camera in stage.rig.cameras))
        self.boxes = _shell(stage.centre, stage.reach_m + 1.0, height_m, random)

        bearings = random.uniform(0, 2 * np.pi) + np.array([0.0, random.uniform(2.2, 3.4), 1.0])
        elevations = np.radians([random.uniform(38, 52), random.uniform(35, 55), 86])
        flat = np.cos(elevations) * np.exp(1j * bearings)
        self.lamp_directions = np.column_stack([flat.real, flat.imag, np.sin(elevations)])  # toward each lamp
        self.penumbras_m = (0.02, 0.04, 0.11)
        warmth = random.uniform(0.0, 0.1) * np.array([-1.0, 0.0, 0.6])
        self._colours = 255 * np.array([0.4 * (1 + warmth), [0.22] * 3, [0.14] * 3, 0.56 * (1 - warmth / 2)])
        self._drift_phase = random.uniform(0, 2 * np.pi)

    def light(self, time_s: float, camera: int) -> Array:
        """The colours (4, 3) of the lamps and of the ambient light, in grey levels as a camera exposes them.

        With light changes, daylight comes and goes, the second lamp is off for 3 s in every 6, and each
        camera's gain drifts by itself.
        """
        if not self._light_changes:
            return self._colours
        settled = smoothstep(np.array(time_s), 0.0, 1.5)
        daylight = 1 + 0.3 * settled * np.sin(0.9 * time_s + self._drift_phase)
        gain = 1 + 0.12 * settled * np.sin(1.3 * time_s + 2.4 * camera)
        strengths = np.array([daylight, (time_s + 3.5) % 6 >= 3, 1.0, (1 + daylight) / 2])
        return np.asarray(self._colours * gain * strengths[:, None])


def _shell(centre: complex, half_m: float, height_m: float, random: np.random.Generator) -> list[Box]:
    side_m = 2 * (half_m + _THICKNESS_M)
    floor = str(random.choice(["planks", "tiles", "carpet"]))
    floor_colour = draw_colour(random, (0.03, 0.25), (0.4, 0.7))
    if floor == "planks":
        floor_colour = _WOOD * random.uniform(0.85, 1.15) + random.uniform(0, 0.1)
    slab = (side_m, side_m, _THICKNESS_M)
    boxes = [
        Box(centre, 0.0, -_THICKNESS_M, slab, floor_colour, floor, False),
        Box(centre, 0.0, height_m, slab, np.full(3, 0.9), "tiles", False),
    ]
    paint, skirting = draw_colour(random, (0.03, 0.16), (0.75, 0.92)), draw_colour(random, (0.0, 0.4), (0.25, 0.6))
    for heading in np.arange(4) * np.pi / 2:
        # Each as its distance along the wall, its bottom, its depth, width and height, colour and pattern.
        things = [(0.0, 0.0, (0.02, side_m, 0.1), skirting, "plaster")]
        for along in np.array([-0.6, 0.0, 0.6]) + random.uniform(-0.15, 0.15, 3):
            width_m, colour = random.uniform(0.7, 1.4), draw_colour(random, (0.15, 0.6), (0.35, 0.8))
            if random.random() < 0.5:
                things.append((along, 0.0, (0.45, width_m, random.uniform(0.6, 2.0)), colour, "tiles"))
            else:
                things.append((along, 1.2, (0.03, width_m, random.uniform(0.6, 1.0)), colour, "picture"))
        outward = cmath.rect(1, heading)
        wall = (_THICKNESS_M, side_m, height_m)
        pattern = str(random.choice(["plaster", "bricks"]))
        boxes.append(Box(centre + outward * (half_m + _THICKNESS_M / 2), heading, 0.0, wall, paint, pattern, False))
        for along, bottom_m, size_m, colour, pattern in things:
            place = centre + outward * complex(half_m - size_m[0] / 2, along * half_m)
            boxes.append(Box(place, heading, bottom_m, size_m, colour, pattern, size_m[0] > 0.1))
    return boxes


def _on_legs(place: complex, heading: float, size_m: tuple[float, float, float], colour: Array) -> list[Box]:
    depth, width, height = size_m
    corners = [complex(x * (depth / 2 - 0.03), y * (width / 2 - 0.03)) for x in (-1, 1) for y in (-1, 1)]
    legs = [
        Box(place + corner * cmath.rect(1, heading), heading, 0.0, (0.04, 0.04, height - 0.04), colour * 0.6)
        for corner in corners
    ]
    return [Box(place, heading, height - 0.04, (depth, width, 0.04), colour, "carpet"), *legs]


def table(place: complex, heading: float) -> list[Box]:
    """A desk with a panel below its top, which hides legs."""
    panel = Box(place, heading, 0.25, (0.03, 1.1, 0.46), _WOOD * 0.8, "carpet")
    return [*_on_legs(place, heading, (0.6, 1.2, 0.75), _WOOD), panel]


def chair(place: complex, heading: float, seat_height_m: float, colour: Array) -> list[Box]:
    """A chair that faces along `heading`, in proportion to the height of its seat."""
    side = 0.92 * seat_height_m
    back = Box(place - cmath.rect(side / 2, heading), heading, seat_height_m, (0.03, side, side), colour, "carpet")
    return [*_on_legs(place, heading, (side, side, seat_height_m), colour), back]
