"""The simulated body's surface: cross-sections of the template, lofted, dressed and bound to the skeleton."""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PchipInterpolator

from mocap_ros.arrays import Array
from mocap_ros.simulation.mesh import Mesh
from mocap_ros.simulation.outfit import COLLAR_Z, HEM_Z, Outfit
from mocap_ros.simulation.patterns import smoothstep
from mocap_ros.simulation.physique import BONE, SIDES, TEMPLATE, Physique

# Horizontal sections of the template, in millimetres: z, the centre's x and y, half width, depth before and behind.
_TRUNK = (
    (815, -5, 0, 0, 0, 0), (825, -5, 0, 55, 42, 58), (860, -5, 0, 138, 72, 103), (925, 0, 0, 162, 93, 122),
    (990, 5, 0, 156, 100, 110), (1060, 15, 0, 145, 100, 94), (1140, 20, 0, 142, 102, 96),
    (1220, 20, 0, 150, 110, 108), (1300, 18, 0, 160, 116, 116), (1370, 14, 0, 168, 98, 114),
    (1420, 10, 0, 178, 72, 98), (1448, 8, 0, 160, 54, 82), (1472, 5, 0, 102, 50, 70), (1500, 10, 0, 62, 51, 58),
    (1540, 22, 0, 53, 50, 54), (1600, 35, 0, 50, 48, 56), (1620, 40, 0, 0, 0, 0),
)  # fmt: skip
_HEAD = (
    (1518, 105, 0, 0, 0, 0), (1525, 100, 0, 24, 28, 35), (1545, 80, 0, 47, 57, 55), (1575, 60, 0, 62, 81, 70),
    (1595, 54, 0, 67, 87, 80), (1615, 50, 0, 71, 91, 88), (1645, 47, 0, 74, 94, 96), (1680, 45, 0, 74, 95, 97),
    (1710, 43, 0, 65, 81, 85), (1735, 40, 0, 44, 54, 59), (1747, 40, 0, 19, 23, 25), (1750, 40, 0, 0, 0, 0),
)  # fmt: skip
_ARM = (
    (835, 20, 180, 0, 0, 0), (862, 20, 180, 20, 27, 27), (920, 20, 180, 24, 29, 29), (1000, 20, 181, 34, 37, 37),
    (1070, 20, 182, 40, 42, 41), (1122, 19, 180, 38, 36, 40), (1190, 20, 180, 38, 44, 42),
    (1270, 20, 181, 43, 51, 50), (1340, 19, 183, 50, 53, 53), (1390, 18, 183, 54, 56, 56),
    (1421, 17, 178, 47, 49, 51), (1440, 16, 171, 31, 32, 34), (1448, 16, 165, 0, 0, 0),
)  # fmt: skip
_LEG = (
    (60, 0, 90, 0, 0, 0), (75, 0, 90, 31, 33, 33), (115, 0, 90, 30, 33, 34), (190, -2, 90, 33, 33, 38),
    (290, -4, 91, 46, 40, 55), (380, -4, 92, 55, 45, 67), (450, 0, 91, 50, 46, 56), (505, 3, 90, 52, 55, 52),
    (570, 5, 90, 56, 59, 57), (660, 8, 90, 69, 73, 72), (760, 8, 90, 81, 85, 88), (850, 2, 89, 86, 87, 98),
    (920, 0, 85, 80, 80, 100), (965, 0, 78, 58, 60, 70), (990, 0, 70, 0, 0, 0),
)  # fmt: skip
_SHOE = (
    (0, 85, 92, 0, 0, 0), (1, 85, 92, 46, 116, 147), (22, 85, 92, 49, 119, 152), (42, 70, 92, 45, 112, 136),
    (62, 30, 91, 39, 88, 92), (90, 5, 90, 36, 55, 56), (104, 0, 90, 33, 42, 44), (106, 0, 90, 0, 0, 0),
)  # fmt: skip
_PALM = (
    (758, 22, 177, 0, 0, 0), (770, 22, 178, 12, 41, 41), (815, 22, 180, 17, 43, 40), (855, 20, 180, 19, 30, 29),
    (880, 20, 180, 0, 0, 0),
)  # fmt: skip
# From knuckle to tip, each as x, y, z: the thumb, then four fingers that curl toward the thigh.
_DIGITS = (
    ((42, 175, 850), (78, 160, 765)), ((52, 179, 778), (57, 158, 692)), ((32, 179, 778), (34, 154, 684)),
    ((12, 179, 778), (11, 154, 690)), ((-8, 179, 778), (-11, 158, 708)),
)  # fmt: skip
_DIGIT_RADIUS_MM = 10.5


@dataclass(frozen=True)
class _Part:
    """`bones` run from the part's root outward. Each takes over from the last within `blends_m` of its joint."""

    name: str
    sections_mm: tuple[tuple[float, ...], ...]
    bones: tuple[str, ...]
    blends_m: tuple[float, ...] = ()
    around: int = 14
    between: int = 2  # rings for each section
    squareness: float = 2.0  # the exponent of the superellipse
    texel_m: float = 0.005


def _digit(knuckle: tuple[int, int, int], tip: tuple[int, int, int]) -> _Part:
    sections = []
    for along, girth in ((1.0, 0.0), (0.93, 0.8), (0.55, 1.0), (0.15, 1.1), (0.0, 0.0)):
        x, y, z = np.add(knuckle, np.subtract(tip, knuckle) * [along, along**2, along])
        sections.append((z, x, y, *[girth * _DIGIT_RADIUS_MM] * 3))
    return _Part("hand", tuple(sections), ("wrist",), around=5, between=1)


_MIDDLE_PARTS = (
    _Part("trunk", _TRUNK, ("pelvis", "lumbar", "chest", "neck", "head"), (0.09, 0.1, 0.035, 0.08), 24, 2, 2.35),
    _Part("head", _HEAD, ("head",), around=28, squareness=2.15, texel_m=0.002),
)
_SIDE_PARTS = (
    _Part("arm", _ARM, ("shoulder", "elbow", "wrist"), (0.04, 0.02), around=12),
    _Part("leg", _LEG, ("pelvis", "hip", "knee", "ankle"), (0.08, 0.06, 0.03), between=3),
    _Part("shoe", _SHOE, ("ankle",), around=16, between=1, squareness=2.5),
    _Part("hand", _PALM, ("wrist",), around=8, between=1, squareness=2.6),
    *(_digit(knuckle, tip) for knuckle, tip in _DIGITS),
)


def body_mesh(physique: Physique, outfit: Outfit, random: np.random.Generator) -> Mesh:
    """A dressed person at rest."""
    parts = [(part, "left") for part in _MIDDLE_PARTS] + list(itertools.product(_SIDE_PARTS, SIDES))
    return Mesh.join([_loft(part, side, physique, outfit, random) for part, side in parts])


def _loft(part: _Part, side: str, physique: Physique, outfit: Outfit, random: np.random.Generator) -> Mesh:
    table = np.array(part.sections_mm) / 1000
    table[:, 2] *= SIDES[side]
    profile = PchipInterpolator(table[:, 0], table[:, 1:])
    low, high = table[0, 0], table[-1, 0]

    z = np.interp(np.arange((len(table) - 1) * part.between + 1) / part.between, range(len(table)), table[:, 0])
    hems = {"trunk": [HEM_Z, COLLAR_Z], "arm": [outfit.sleeve_end_z], "leg": [outfit.trouser_end_z]}
    z = np.union1d(z, [hem + step for hem in hems.get(part.name, []) for step in (-0.0021, 0.0021)])
    sections = _dress(part.name, z, _flesh(part.name, z, profile(z), physique), outfit)
    rings = _rings(z, sections, _angles(part, part.around + 1), part.squareness)
    if part.name == "head":
        rings = _sculpt_face(rings, outfit)

    texel_z = np.linspace(low, high, int((high - low) / part.texel_m) + 2)
    columns = int(2 * np.pi * table[:, 3:].mean(axis=1).max() / part.texel_m) + 2
    texture = outfit.paint(
        part.name, _rings(texel_z, profile(texel_z), _angles(part, columns), part.squareness), random
    )

    bones = [BONE.get(name, BONE.get(f"{side}_{name}", -1)) for name in part.bones]
    fitted = _fit(part.name, rings, bones, physique)
    return Mesh.from_rings(fitted, texture.clip(0, 1), (z - low) / (high - low), _weights(part, rings, bones))


def _angles(part: _Part, count: int) -> Array:
    """Once around from the back, where the texture's seam is least seen; on the head, closer across the face."""
    angles = np.linspace(-np.pi, np.pi, count)
    return angles - 0.55 * np.sin(angles) * (part.name == "head")


def _rings(z: Array, sections: Array, angles: Array, squareness: float) -> Array:
    """Points (Z, angles, 3) on superellipses whose front and back differ in depth."""
    x, y, half_width, front, back = sections.T[..., None]
    cosine, sine = np.cos(angles), np.sin(angles)
    radius = (np.abs(cosine) ** squareness + np.abs(sine) ** squareness) ** (-1 / squareness)
    along, across = radius * cosine * np.where(cosine > 0, front, back), radius * sine * half_width
    return np.stack(np.broadcast_arrays(x + along, y + across, z[:, None]), axis=-1)


def _bump(values: Array, centre: float, width: float) -> Array:
    return np.asarray(np.exp(-(((values - centre) / width) ** 2)))


def _flesh(part: str, z: Array, sections: Array, physique: Physique) -> Array:
    """The sections, with girth where weight and sex put it."""
    fat, feminine = physique.build - 0.35, physique.feminine
    girth = np.ones((len(z), 3))
    if part == "trunk":
        belly, hips, waist = _bump(z, 1.07, 0.17), _bump(z, 0.91, 0.09), _bump(z, 1.12, 0.1)
        girth += fat * (0.2 * smoothstep(z, 1.47, 1.3)[:, None] + 0.1 + np.outer(belly, [0.25, 0.65, 0.12]))
        girth += feminine * (np.outer(hips, [0.05, 0, 0.08]) - np.outer(waist + smoothstep(z, 1.2, 1.35), [0.08] * 3))
        girth[:, 1] += feminine * 0.27 * _bump(z, 1.275, 0.055)
    elif part == "arm":
        girth += (fat * np.interp(z, [0.87, 1.25, 1.42], [0.15, 0.5, 0.3]) - 0.08 * feminine)[:, None]
    elif part == "leg":
        girth += (fat * np.interp(z, [0.1, 0.75], [0.1, 0.42]) + 0.06 * feminine * _bump(z, 0.85, 0.2))[:, None]
    return np.hstack([sections[:, :2], sections[:, 2:] * girth])


def _dress(part: str, z: Array, sections: Array, outfit: Outfit) -> Array:
    """The sections with cloth on them. Loose cloth stands off, and hangs from what is wider above it."""
    radii = sections[:, 2:]
    covered = outfit.clothed(part, z) & (radii[:, 0] > 0)
    slack = np.full(len(z), outfit.looseness, float)
    if part == "trunk":
        slack *= np.where(z > HEM_Z, 1.25 * smoothstep(z, 1.5, 1.25), 0.4 * smoothstep(z, 0.82, 0.9))
    else:
        slack *= 0.8 * smoothstep(z, z[-1], z[-1] - 0.25)
    hanging = np.maximum.accumulate(radii[::-1])[::-1]
    dressed = radii + 0.003 + slack[:, None] * (0.028 + 0.55 * (hanging - radii))
    if part == "trunk":
        dressed += 0.005 * ((z > HEM_Z) * smoothstep(z, 1.15, HEM_Z))[:, None]
    return np.hstack([sections[:, :2], np.where(covered[:, None], dressed, radii)])


def _sculpt_face(rings: Array, outfit: Outfit) -> Array:
    x, y, z = np.moveaxis(rings, -1, 0)
    nose = 0.024 * _bump(y, 0, 0.014) * np.interp(z, [1.582, 1.596, 1.64, 1.66], [0, 1, 0.15, 0])
    eyes = 0.007 * _bump(np.abs(y), 0.032, 0.018) * _bump(z, 1.636, 0.012)
    lips = 0.005 * _bump(y, 0, 0.022) * _bump(z, 1.565, 0.012)
    ears = 0.014 * _bump(x, 0.04, 0.016) * _bump(z, 1.622, 0.022)
    hair = 0.09 * outfit.hairy(rings)
    forward = (nose - eyes + lips) * (x > 0.08) + hair * (x - 0.045)
    return np.stack([x + forward, y * (1 + hair) + ears * np.tanh(y * 50), z], axis=-1)


def _fit(part: str, rings: Array, bones: list[int], physique: Physique) -> Array:
    """The template's points carried to the physique: stretched between its joints, and scaled around them."""
    anchors = sorted(bones[1:] if part == "leg" else bones, key=lambda bone: TEMPLATE[bone, 2])
    z = rings[..., 2]

    def axis(joints: Array) -> Array:
        return np.stack([np.interp(z, TEMPLATE[anchors, 2], values) for values in joints[anchors].T], axis=-1)

    scale = np.full(rings.shape, physique.head_scale if part == "head" else physique.scale)
    if part == "trunk":
        pairs = [BONE["left_hip"], BONE["left_shoulder"]]
        widths = physique.joints[pairs, 1] / TEMPLATE[pairs, 1]
        scale[..., 1] = np.interp(z, [*TEMPLATE[pairs, 2], 1.5], [*widths, physique.scale])
    return np.asarray(axis(physique.joints) + scale * (rings - axis(TEMPLATE)))


def _weights(part: _Part, rings: Array, bones: list[int]) -> Array:
    """How far each bone moves each point: (..., bones), summing to 1."""
    weights = np.zeros((*rings.shape[:-1], len(BONE)))
    weights[..., bones[0]] = 1

    def hand_over(bone: int, share: Array) -> None:
        weights[...] *= 1 - share[..., None]
        weights[..., bone] += share

    y, z = rings[..., 1], rings[..., 2]
    outward = 1 if part.name == "trunk" else -1
    for bone, blend_m in zip(bones[1:], part.blends_m, strict=True):
        hand_over(bone, smoothstep(outward * (z - TEMPLATE[bone, 2]), -blend_m, blend_m))
    if part.name == "trunk":
        for side, sign in SIDES.items():
            hand_over(BONE[f"{side}_collar"], smoothstep(sign * y, 0.04, 0.16) * smoothstep(z, 1.24, 1.4))
    return weights


def ball_mesh(radius_m: float, colour: Array) -> Mesh:
    """A ball with light and coloured panels, about the origin, on a single bone."""
    latitudes, longitudes = np.linspace(-np.pi / 2, np.pi / 2, 11), np.linspace(-np.pi, np.pi, 17)
    sections = radius_m * np.outer(np.cos(latitudes), [0, 0, 1, 1, 1])
    rings = _rings(radius_m * np.sin(latitudes), sections, longitudes, 2.0)
    panels = np.where(np.arange(48)[:, None] // 8 % 2, colour, 0.85)
    return Mesh.from_rings(rings, np.stack([panels] * 2), np.linspace(0, 1, 11), np.ones((11, 17, 1)))
