"""Bodies, skeletons and the rig, drawn for rviz."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from mocap_ros._planning.zones import CLEAR, OCCUPIED, UNKNOWN, Reading, Zone
from mocap_ros.arrays import Array
from mocap_ros.body._landmarks import LINES, points_of
from mocap_ros.body.joints import BONES, JOINT
from mocap_ros.body.rep155 import body_id
from mocap_ros.body.rotations import to_quaternions
from mocap_ros.nodes.messages import assign
from mocap_ros.rig.rig import Rig
from mocap_ros.tracking.interface import Person

_Colour = tuple[float, float, float]
_PEOPLE = ((0.2, 0.6, 1.0), (1.0, 0.55, 0.1), (0.8, 0.4, 0.9), (0.95, 0.85, 0.2))
_TRUTH, _RIG = (0.3, 0.9, 0.4), (0.8, 0.8, 0.8)
_FRUSTUM_M = 0.35
_STATES = {CLEAR: (0.3, 0.9, 0.4), OCCUPIED: (1.0, 0.2, 0.2), UNKNOWN: (1.0, 0.8, 0.1)}
_SHAPES = {"point": Marker.SPHERE, "box": Marker.CUBE, "cylinder": Marker.CYLINDER}


def people_markers(people: Iterable[Person], header: Header) -> MarkerArray:
    """Each person's skeleton, body and name, in namespaces that rviz can switch."""
    markers = []
    for person in people:
        colour = _PEOPLE[(person.id - 1) % len(_PEOPLE)]
        markers += [_lines("skeleton", person.joints[np.array(BONES)], 0.02, colour), *_body(person.capsules, colour)]
        if np.isfinite(person.landmarks).any():
            ends = points_of(person.joints, person.landmarks)[np.array(LINES[len(BONES) :])]
            markers.append(_lines("landmarks", ends, 0.01, colour))
        if np.isfinite(head := person.joints[JOINT["head"]]).all():
            markers.append(_label("name", body_id(person.id), head + np.array([0, 0, 0.3]), colour))
    return _array(markers, header)


def truth_markers(people: Iterable[Array], header: Header) -> MarkerArray:
    """The skeletons of true joints (15, 3)."""
    return _array([_lines("truth", joints[np.array(BONES)], 0.012, _TRUTH) for joints in people], header)


def rig_markers(rig: Rig, header: Header) -> MarkerArray:
    """The cameras' frustums and names, and the capture volume."""
    corners = np.array(list(itertools.product(*zip(rig.volume.lower_m, rig.volume.upper_m, strict=True))))
    edges = [pair for pair in itertools.combinations(corners, 2) if np.count_nonzero(pair[0] - pair[1]) == 1]
    markers = [_lines("volume", np.array(edges), 0.004, _RIG)]
    for camera in rig.cameras:
        pixels = np.array([[0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]) * np.array([*camera.size, 1.0])
        rim = camera.centre + _FRUSTUM_M * pixels @ np.linalg.inv(camera.matrix).T @ camera.rotation
        edges = [*zip(rim, np.roll(rim, 1, axis=0), strict=True), *((camera.centre, corner) for corner in rim)]
        markers.append(_lines("cameras", np.array(edges), 0.008, _RIG))
        markers.append(_label("cameras", camera.name, camera.centre + np.array([0, 0, 0.2]), _RIG))
    return _array(markers, header)


def zone_markers(zones: Iterable[tuple[str, Zone, Array, Reading]], header: Header) -> MarkerArray:
    """For each name, zone, pose of its frame and reading: the zone in its state's colour, and the shortest line."""
    markers = []
    for name, zone, frame_pose, reading in zones:
        pose, colour = frame_pose @ zone.placement, _STATES[reading.state]
        size = zone.size_m or (2 * zone.radius_m, 2 * zone.radius_m, zone.height_m)
        markers.append(_marker("zones", _SHAPES[zone.shape], pose[:3, 3], np.maximum(size, 0.05), colour, 0.3))
        assign(markers[-1].pose.orientation, to_quaternions(pose[:3, :3]))
        text = f"{name}: {reading.state}"
        if reading.ends is not None:
            markers.append(_lines("distances", reading.ends[None], 0.01, colour))
            text += f", {reading.distance_m:.2f} m"
        markers.append(_label("names", text, pose[:3, 3] + np.array([0, 0, size[2] / 2 + 0.15]), colour))
    return _array(markers, header)


def _array(markers: list[Marker], header: Header) -> MarkerArray:
    """The markers, after one that removes those of the frame before."""
    markers = [Marker(action=Marker.DELETEALL), *markers]
    for number, marker in enumerate(markers):
        marker.header, marker.id = header, number
    return MarkerArray(markers=markers)


def _marker(space: str, shape: int, position: Any, size: Any, colour: _Colour, opacity: float = 1.0) -> Marker:
    marker = Marker(ns=space, type=shape, color=ColorRGBA(r=colour[0], g=colour[1], b=colour[2], a=opacity))
    assign(marker.pose.position, position)
    assign(marker.scale, size)
    return marker


def _lines(space: str, ends: Array, width_m: float, colour: _Colour) -> Marker:
    marker = _marker(space, Marker.LINE_LIST, (), [width_m], colour)
    known = ends[np.isfinite(ends).all(axis=(1, 2))]
    marker.points = [Point(x=x, y=y, z=z) for x, y, z in known.reshape(-1, 3).astype(float).tolist()]
    return marker


def _label(space: str, text: str, position: Array, colour: _Colour) -> Marker:
    marker = _marker(space, Marker.TEXT_VIEW_FACING, position, (0, 0, 0.15), colour)
    marker.text = text
    return marker


def _body(capsules: Array, colour: _Colour) -> Iterator[Marker]:
    for capsule in capsules[np.isfinite(capsules).all(axis=(1, 2)) & (capsules[:, :, 3] > 0).all(axis=1)]:
        for *centre, radius in capsule.tolist():
            yield _marker("body", Marker.SPHERE, centre, [2 * radius] * 3, colour, 0.4)
        axis = capsule[1, :3] - capsule[0, :3]
        axis = -axis if axis[2] < 0 else axis  # a cylinder has no direction, and this avoids the half turn
        if (length := float(np.linalg.norm(axis))) > 1e-4:
            *middle, radius = capsule.mean(axis=0).tolist()
            marker = _marker("body", Marker.CYLINDER, middle, (2 * radius, 2 * radius, length), colour, 0.4)
            from_z = np.array([-axis[1], axis[0], 0.0, length + axis[2]])
            assign(marker.pose.orientation, from_z / np.linalg.norm(from_z))
            yield marker
