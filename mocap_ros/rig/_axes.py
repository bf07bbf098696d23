"""Conventions for a camera's axes. Three letters say where its x, y and z point, as seen from behind it."""

import itertools

import numpy as np

from mocap_ros.arrays import Array

OPTICAL = "rdf"
_WORDS = {word[0]: word for word in ("right", "down", "forward", "left", "up", "back")}
_DIRECTIONS = dict(zip(_WORDS, np.vstack([np.eye(3), -np.eye(3)]), strict=True))
KNOWN_AS = {
    OPTICAL: "OpenCV",
    "rub": "OpenGL and Blender",
    "flu": "a ROS body frame",
    "frd": "aircraft",
    "luf": "PyTorch3D",
    "ruf": "Unity",
    "fru": "Unreal",
}
CONVENTIONS = tuple(
    "".join(letters) for pairs in itertools.permutations(("rl", "du", "fb")) for letters in itertools.product(*pairs)
)


def to_optical(axes: str) -> Array:
    """The matrix that takes coordinates in these axes to optical ones. For left-handed axes it is a reflection."""
    return np.column_stack([_DIRECTIONS[letter] for letter in axes])


def is_left_handed(axes: str) -> bool:
    """Whether the axes, and so the world that a rotation takes them to, are left-handed."""
    return bool(np.linalg.det(to_optical(axes)) < 0)


# What poses alone can tell, the usual first. Cameras that look along z may simply be mounted on their sides.
SEARCHED = (OPTICAL, *(axes for axes in CONVENTIONS if axes[2] != "f" and not is_left_handed(axes)))


def alternatives(axes: str) -> list[str]:
    """The conventions that look the same way, which only footage can tell apart. Optical axes in a left-handed world
    are unheard of, and would look like mirrored footage.
    """
    forward = to_optical(axes)[2]
    return [other for other in CONVENTIONS if other not in (axes, "ldf") and (to_optical(other)[2] == forward).all()]


def described(axes: str) -> str:
    """For a message."""
    words = ", ".join(f"{axis} {_WORDS[letter]}" for axis, letter in zip("xyz", axes, strict=True))
    return f"{words}, as in {KNOWN_AS[axes]}" if axes in KNOWN_AS else words
