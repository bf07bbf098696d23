"""ArUco markers through either of OpenCV's interfaces: the functions of 4.6, or the classes that replaced them."""

import functools
from typing import Any

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError, suggest

_FAMILIES = (
    "4x4_1000", "5x5_1000", "6x6_1000", "7x7_1000", "aruco_original",
    "apriltag_36h11", "apriltag_25h9", "apriltag_16h5", "apriltag_36h10", "aruco_mip_36h12",
)  # fmt: skip


def _module() -> Any:
    if not hasattr(cv2, "aruco"):
        raise MocapError(
            f"This build of OpenCV {cv2.__version__} cannot read ChArUco boards. "
            "Install opencv-contrib-python-headless, or OpenCV 4.7 or later; or use a chessboard."
        )
    return cv2.aruco


@functools.cache
def _dictionary(name: str) -> Any:
    aruco = _module()
    known = {key[5:].lower(): getattr(aruco, key) for key in dir(aruco) if key.startswith("DICT_")}
    key = name.lower().removeprefix("dict_")
    if key not in known:
        raise MocapError(f"OpenCV has no marker dictionary '{name}'. {suggest(key, known)}")
    return aruco.getPredefinedDictionary(known[key])


def families() -> list[str]:
    """The largest dictionary of each kind that this OpenCV has. The smaller ones are the first markers of these."""
    known = {key[5:].lower() for key in dir(_module()) if key.startswith("DICT_")}
    return [name for name in _FAMILIES if name in known]


def marker_count(dictionary: str) -> int:
    """How many markers a dictionary, such as "4x4_50", holds."""
    return len(_dictionary(dictionary).bytesList)


def marker_cells(dictionary: str, marker_id: int) -> Array:
    """Which cells (S, S) of a marker are black, its border included."""
    aruco, markers = _module(), _dictionary(dictionary)
    draw = aruco.generateImageMarker if hasattr(aruco, "generateImageMarker") else aruco.drawMarker
    return np.asarray(draw(markers, marker_id, markers.markerSize + 2) == 0)


def find_markers(grey: Array, dictionary: str) -> tuple[Array, Array]:
    """Ids (N,) and corners (N, 4, 2), clockwise from each marker's own top left, to about a pixel."""
    aruco, markers = _module(), _dictionary(dictionary)
    modern = hasattr(aruco, "ArucoDetector")
    parameters = aruco.DetectorParameters() if modern else aruco.DetectorParameters_create()
    # OpenCV would take a marker and the white square around it for one thing, and keep the square.
    parameters.minMarkerDistanceRate = 0.03
    if modern:
        corners, ids, _ = aruco.ArucoDetector(markers, parameters).detectMarkers(grey)
    else:
        corners, ids, _ = aruco.detectMarkers(grey, markers, parameters=parameters)
    return np.array([] if ids is None else ids, int).ravel(), np.array(corners, np.float64).reshape(-1, 4, 2)
