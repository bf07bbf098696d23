"""A simulated person's clothes, skin, hair and face, painted by position on the template."""

from dataclasses import dataclass

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.simulation.patterns import draw_colour, mottle, smoothstep

HEM_Z = 0.95  # of the shirt
COLLAR_Z = 1.485

_PALE_SKIN, _DARK_SKIN = np.array([0.62, 0.72, 0.92]), np.array([0.17, 0.25, 0.40])
_HAIR = np.array([[0.07, 0.07, 0.09], [0.09, 0.15, 0.25], [0.12, 0.22, 0.42], [0.3, 0.52, 0.68], [0.55, 0.55, 0.56]])
_SLEEVE_ENDS_Z = (1.24, 1.24, 1.04, 0.89)
_TROUSER_ENDS_Z = (0.58, 0.11, 0.11, 0.11)


@dataclass(frozen=True, eq=False)
class Outfit:
    """Colours are blue, green and red from 0 to 1. Heights are the template's."""

    skin: Array
    hair: Array
    shirt: Array
    trousers: Array
    shoes: Array
    stripes: float
    sleeve_end_z: float
    trouser_end_z: float
    nape_z: float
    looseness: float

    @classmethod
    def draw(cls, random: np.random.Generator, looseness: float | None) -> "Outfit":
        """Random everyday clothes."""
        drawn_looseness = random.uniform(0.05, 0.3)
        return cls(
            skin=_PALE_SKIN + random.random() * (_DARK_SKIN - _PALE_SKIN),
            hair=_HAIR[random.integers(len(_HAIR))],
            shirt=draw_colour(random, (0.35, 0.9), (0.45, 0.9)),
            trousers=draw_colour(random, (0.15, 0.65), (0.18, 0.5)),
            shoes=draw_colour(random, (0.0, 0.5), (0.1, 0.35)),
            stripes=float(random.choice([0.0, 0.0, 0.3])),
            sleeve_end_z=float(random.choice(_SLEEVE_ENDS_Z)),
            trouser_end_z=float(random.choice(_TROUSER_ENDS_Z)),
            nape_z=random.uniform(1.55, 1.6),
            looseness=drawn_looseness if looseness is None else looseness,
        )

    def clothed(self, part: str, z: Array) -> Array:
        """Whether cloth covers a part at each height."""
        ends = {"trunk": (0.0, COLLAR_Z), "arm": (self.sleeve_end_z, 2.0), "leg": (self.trouser_end_z, 2.0)}
        low, high = ends.get(part, (0.0, 0.0))
        return np.asarray((z > low) & (z < high))

    def hairy(self, points: Array) -> Array:
        """From 0 to 1, how far hair covers points (..., 3) of the head."""
        x, z = points[..., 0], points[..., 2]
        hairline_z = np.interp(x, [-0.01, 0.03, 0.075, 0.115], [self.nape_z, 1.645, 1.65, 1.695])
        return smoothstep(z - hairline_z, -0.004, 0.006)

    def paint(self, part: str, points: Array, random: np.random.Generator) -> Array:
        """The colours of a grid (rows, columns, 3) of points on a part."""
        z = points[..., 2]
        weave = 1 + 0.06 * mottle(random, z.shape, (3, 3)) + 0.06 * mottle(random, z.shape, (14, 6))
        colours = self.skin * (0.8 + 0.2 * weave)[..., None]
        if part == "head":
            return self._paint_head(colours, points, weave)
        if part == "shoe":
            return _over(self.shoes * weave[..., None], np.full(3, 0.7), z < 0.016)
        shirt = self.shirt * (weave * (1 - self.stripes * smoothstep(np.sin(z * 90), -0.4, 0.4)))[..., None]
        cloth = _over(shirt, self.trousers * weave[..., None], (part == "leg") | ((part == "trunk") & (z < HEM_Z)))
        neckline = 0.3 * np.maximum(points[..., 0], 0) * (np.abs(points[..., 1]) < 0.075) * (z > 1.4)
        return _over(colours, cloth, self.clothed(part, z + neckline * (part == "trunk")))

    def _paint_head(self, colours: Array, points: Array, weave: Array) -> Array:
        def patch(y: float, z: float, half_width: float, half_height: float) -> Array:
            distance = np.hypot((np.abs(points[..., 1]) - y) / half_width, (points[..., 2] - z) / half_height)
            return np.asarray(smoothstep(distance, 1.2, 0.8) * (points[..., 0] > 0.08))

        features = (
            (self.skin * 0.8, patch(0.032, 1.638, 0.02, 0.011)),  # eye sockets
            (np.full(3, 0.85), patch(0.032, 1.636, 0.013, 0.005)),
            (np.full(3, 0.1), patch(0.032, 1.636, 0.006, 0.0055)),
            (self.hair * 0.8, patch(0.033, 1.654, 0.02, 0.0035)),  # brows
            (self.skin * 0.55, patch(0.009, 1.589, 0.006, 0.003)),  # nostrils
            (self.skin * [0.68, 0.6, 0.82], patch(0.0, 1.565, 0.024, 0.007)),  # lips
            (self.skin * 0.4, patch(0.0, 1.565, 0.023, 0.0015)),
            (self.hair * weave[..., None] ** 2, self.hairy(points)),
        )
        for colour, cover in features:
            colours = _over(colours, colour, cover)
        return colours


def _over(below: Array, above: Array, cover: Array) -> Array:
    return np.asarray(below + cover[..., None] * (above - below))
