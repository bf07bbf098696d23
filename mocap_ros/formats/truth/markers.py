"""Joint centres from skin markers: the names of the common sets, and the joints that follow from them."""

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT, JOINT_NAMES
from mocap_ros.formats.truth.naming import SIDES, Labels


def _spellings(parts: str, ways: str) -> tuple[str, ...]:
    """Each word for a part with each word for a way, before or after it."""
    return tuple(word for part in parts.split() for way in ways.split() for word in (part + way, way + part))


_FRONT_PELVIS = ("asi", "asis", "ias", "fwt", "waist*front")
_BACK_PELVIS = ("psi", "psis", "ips", "bwt", "waist*back")
_SACRUM = ("sacr", "sacrum", "sacral", "vsac", "vsacral", "psismid", "midpsis", "waistback")
_ACROMION_WORDS = "acromion acromium acrom acr"
_ACROMION = tuple(f"sho should shouldertop {_ACROMION_WORDS} cas cia sae caj ac shoulder a".split())
_JUGULAR = ("clav", "clavicle", "ij", "sjn", "jn", "pij")
_PARTS = {
    "elbow": "elbow elb el ee armepicondyle humeralepicondyle",
    "wrist": "wrist wri wr w",
    "knee": "knee kne kn ek fc femoralepicondyle femoralcondyle",
    "ankle": "ankle ank malleolus mall mal",
}
# Each list ends with the bare name of the joint, which in a marker set is the outer marker.
_OUTER = {
    "elbow": ("elb", *_spellings(_PARTS["elbow"], "lateral lat out l"), "hle", "armlatepicondyle", "elbow"),
    "wrist": (
        "wrb",
        *_spellings(_PARTS["wrist"], "lateral lat out l"),
        "usp",
        "faulna",
        "ulnarstyloid",
        "wri",
        "wrist",
    ),
    "knee": (
        "kne",
        "knee1",
        *_spellings(_PARTS["knee"], "lateral lat out l"),
        "fle",
        "le",
        "kneelatepicondyle",
        "knee",
    ),
    "ankle": ("ank", "mall", *_spellings(_PARTS["ankle"], "lateral lat out l"), "fal", "lm", "ankle"),
}
_INNER = {
    "elbow": (*_spellings(_PARTS["elbow"], "medial med in m"), "hme", "armmedepicondyle"),
    "wrist": ("wra", *_spellings(_PARTS["wrist"], "medial med in m"), "rsp", "faradius", "radialstyloid"),
    "knee": (*_spellings(_PARTS["knee"], "medial med in m"), "fme", "me", "kneemedepicondyle"),
    "ankle": ("med", *_spellings(_PARTS["ankle"], "medial med in m"), "mma", "tam", "mm"),
}
# No skeleton has these.
_TELLING = (
    *_FRONT_PELVIS,
    *_ACROMION_WORDS.split(),
    "sho",
    "elb",
    "kne",
    "ank",
    *_spellings("elbow wrist knee ankle", "lateral lat out medial med"),
)
# From an outer marker's centre to the joint's, as a share of the distance to the joint above.
_DEPTH_SHARE = {"elbow": 0.14, "knee": 0.145, "ankle": 0.105}
_SHOULDER_DROP_SHARE = 0.17  # of the distance between the acromions
_BENT_SINE = 0.5  # from this bend on, an arm's plane is a better guide to its hinge than the trunk


def is_marker_set(labels: Labels) -> bool:
    """Whether these are skin markers, among which "L.Knee" is not the knee's centre."""
    return any(labels.find(_TELLING, side) is not None for side in SIDES)


def _unit(vectors: Array) -> Array:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    return np.asarray(vectors / np.where(lengths > 0, lengths, np.nan))


def _length(vectors: Array) -> float:
    """The median length, NaN if none is known."""
    lengths = np.linalg.norm(vectors, axis=-1)
    return float(np.median(lengths[known])) if (known := np.isfinite(lengths)).any() else np.nan


class MarkerBody:
    """Fills the joints (F, 15, 3) that are `wanted` from marker `positions` (F, N, 3) in metres."""

    def __init__(self, labels: Labels, positions: Array, joints: Array, wanted: set[str]) -> None:
        self._labels, self._positions, self._joints, self._wanted = labels, positions, joints, wanted
        self.estimated: list[str] = []  # joints that rest on typical proportions, not on markers to both sides

    def fill(self) -> None:
        """Work from the trunk outward. A joint is NaN in each frame that lacks a marker it needs."""
        self._hips()
        self._shoulders()
        for side in SIDES:
            self._limb(side, "hip", "knee", "ankle")
            self._limb(side, "shoulder", "elbow", "wrist")
        if "neck" in self._wanted:
            self._set("neck", (self._marker(("c7", "cv7", "c7spinalprocess")) + self._marker(_JUGULAR)) / 2)
        if "head" in self._wanted:
            self._set("head", np.mean([self._marker((name,), side) for name in ("fhd", "bhd") for side in SIDES], 0))

    def _marker(self, names: tuple[str, ...], side: str = "") -> Array:
        column = self._labels.find(names, side)
        if column is None:
            return np.full((len(self._positions), 3), np.nan)
        self._labels.used.add(column)
        return self._positions[:, column]

    def _joint(self, side: str, part: str) -> Array:
        return self._joints[:, JOINT[f"{side}_{part}"]]

    def _set(self, name: str, values: Array, estimated: bool = False) -> None:
        if name in self._wanted and np.isfinite(values).any():
            self._joints[:, JOINT_NAMES.index(name)] = values
            self.estimated += [name] * estimated

    def _hips(self) -> None:
        """Harrington's regression on the pelvis's width and depth."""
        if not {"left_hip", "right_hip"} & self._wanted:
            return
        left, right = (self._marker(_FRONT_PELVIS, side) for side in SIDES)
        back = (self._marker(_BACK_PELVIS, "left") + self._marker(_BACK_PELVIS, "right")) / 2
        back = back if np.isfinite(back).any() else self._marker(_SACRUM)
        front, across = (left + right) / 2, _unit(left - right)
        up = _unit(np.cross(front - back, across))
        width, depth = _length(left - right), _length(front - back)
        middle = front - np.cross(across, up) * (0.24 * depth + 0.0099) - up * (0.30 * width + 0.0109)
        for side, sign in zip(SIDES, (1, -1), strict=True):
            self._set(f"{side}_hip", middle + sign * across * (0.33 * width + 0.0073), estimated=True)

    def _shoulders(self) -> None:
        """Straight down the trunk from the acromion."""
        if not {"left_shoulder", "right_shoulder"} & self._wanted:
            return
        left, right = (self._marker(_ACROMION, side) for side in SIDES)
        base = (self._joint("left", "hip") + self._joint("right", "hip")) / 2
        base = base if np.isfinite(base).any() else (self._marker(("t10",)) + self._marker(("strn", "px"))) / 2
        drop = _unit(base - (left + right) / 2) * _SHOULDER_DROP_SHARE * _length(left - right)
        for side, acromion in zip(SIDES, (left, right), strict=True):
            self._set(f"{side}_shoulder", acromion + drop, estimated=True)

    def _limb(self, side: str, root: str, middle: str, end: str) -> None:
        """Midway between outer and inner markers; without an inner one, inward along the limb's hinge."""
        if not {f"{side}_{middle}", f"{side}_{end}"} & self._wanted:
            return
        above = self._joint(side, root)
        outer = {part: self._marker(_OUTER[part], side) for part in (middle, end)}
        inward = _unit(self._joint(SIDES[side == "left"], root) - above)
        if root == "shoulder":
            # An arm turns freely, so its own plane tells its hinge. Outer markers make even a straight one seem bent.
            normal = np.cross(_unit(outer[middle] - above), _unit(outer[end] - outer[middle]))
            bent = np.clip(2 * np.linalg.norm(normal, axis=1, keepdims=True) / _BENT_SINE - 1, 0, 1)
            hinge = _unit(normal) * (1 if side == "left" else -1)
            inward = _unit(np.where(bent > 0, bent * hinge + (1 - bent) * inward, inward))
        for part in (middle, end):
            inner = self._marker(_INNER[part], side)
            both = (outer[part] + inner) / 2
            if np.isfinite(both).sum() > 0.5 * np.isfinite(outer[part]).sum():
                self._set(f"{side}_{part}", both)
            elif part == "wrist":
                self._set(f"{side}_{part}", outer[part], estimated=True)
            else:
                bone = outer[part] - above
                depth = (
                    _length(outer[part] - inner) / 2 if np.isfinite(both).any() else _DEPTH_SHARE[part] * _length(bone)
                )
                # The centre lies where bone and hinge meet at a right angle.
                along = _unit(bone)
                across = _unit(inward - along * (inward * along).sum(axis=1, keepdims=True))
                sine = min(depth / max(_length(bone), 1e-9), 0.5)
                self._set(f"{side}_{part}", outer[part] + depth * (across * (1 - sine**2) ** 0.5 - along * sine), True)
            above = self._joint(side, part)
