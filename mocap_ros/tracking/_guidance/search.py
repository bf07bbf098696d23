"""Finding people with the network: a crop in one camera says where to look in the others."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body._keypoints import KEYPOINT, MIRROR_KEYPOINTS
from mocap_ros.body.posing import joints_of, state_from_joints
from mocap_ros.body.skeleton import POSE_SIZE, empty_body, pose_body
from mocap_ros.body.template import MODEL, rest_state, stature_of
from mocap_ros.rig.camera import Camera
from mocap_ros.tracking._evidence.keypoints import Rays, rays_of
from mocap_ros.tracking._guidance.bodies import HIPS, SHOULDERS, Body, covered_cells, crop_for, share_in_view
from mocap_ros.tracking._tuning import DETECTION, READING, SEARCH
from mocap_ros.tracking.interface import View
from mocap_ros.vision._correction import cells_of, solid
from mocap_ros.vision._network import Crop, PoseNetwork, Reading

_SOLES = [KEYPOINT[f"{side}_{part}"] for side in ("left", "right") for part in ("heel", "toe")]


@dataclass(frozen=True, eq=False)
class Found:
    """Somebody whom several cameras agree on."""

    state: Array
    readings: dict[int, Reading]  # by camera
    is_facing_sure: bool


def unexplained_cells(view: View, bodies: Sequence[Array]) -> Array:
    """The solid foreground that lies clear of these bodies."""
    assert view.mask is not None
    return solid(cells_of(view.mask) & 1 & ~covered_cells(view.camera, bodies, SEARCH.halo_m))


@dataclass
class _Candidate:
    """Readings that show one person, and the keypoints that follow from them."""

    readings: dict[int, Reading]
    rays: list[Rays]
    keypoints: Array
    exchanged: int = 0  # of the readings, how many had left and right the other way round

    def take(self, c: int, camera: Camera, reading: Reading) -> bool:
        """Add a reading if it agrees with the others."""
        options = [(each, rays_of(camera, each)) for each in _both_ways(reading)]
        trials = [(*_triangulated([*self.rays, rays], self.keypoints), each, rays) for each, rays in options]
        keypoints, miss_m, chosen, rays = min(trials, key=lambda trial: trial[1])
        if miss_m > SEARCH.agreement_m * (1 - 1 / (len(self.rays) + 1)) or not _has_a_trunk(keypoints):
            return False
        self.readings[c], self.rays, self.keypoints = reading, [*self.rays, rays], keypoints
        self.exchanged += chosen is not reading
        return True

    @property
    def joints(self) -> Array:
        """(15, 3), with NaN for the limb joints on which no two pictures agree."""
        joints = np.full((15, 3), np.nan)
        agree = [(rays.visibility > 0) & (rays.misses_m(self.keypoints) < SEARCH.agreement_m) for rays in self.rays]
        placed = np.sum(agree, axis=0)[:12] >= min(2, len(self.rays))
        placed[[8, 11]] &= placed[[7, 10]]  # an ankle without its knee is made up
        placed[HIPS + SHOULDERS] = True
        joints[3:][placed] = self.keypoints[:12][placed]
        if 2 * self.exchanged > len(self.rays):
            joints[3:] = joints[3:][MIRROR_KEYPOINTS[:12]]
        return joints


class Search:
    """One look for people whom nobody tracks. It reads only what it is given, so it may run on any thread."""

    def __init__(
        self, network: PoseNetwork, views: Sequence[View | None], bodies: Sequence[Body], stature_m: float
    ) -> None:
        self._network, self._bodies, self.runs = network, [body.spheres for body in bodies], 0
        self._is_alone, self._stature_m = len(views) == 1, stature_m
        self._views = {c: (view, view.image) for c, view in enumerate(views) if view and view.image is not None}
        self._known = [body.keypoints for body in bodies]
        self._unmatched: list[tuple[int, Reading]] = []  # people who were seen in one camera only

    @property
    def is_crowded(self) -> bool:
        """Whether several people are there, so that another camera may well show one more."""
        return len(self._known) + bool(self._unmatched) > 1

    def run(self, first: int, most: int) -> list[Found]:
        """Up to `most` new people, of those whom camera `first` shows.

        The others are searched too in a crowd, and one other for somebody who is not where an average adult would be.
        """
        found: list[Found] = []
        for c in sorted(self._views, key=lambda c: (c - first) % (max(self._views) + 1)):
            for crop in self._crops(c):
                if len(found) < most and not self._is_known_place(c, crop):
                    reading = self._read(c, crop)
                    if reading and (person := self._confirm(c, reading)):
                        found.append(person)
            goes_on = len(self._known) >= 2 if found else c == first
            if not (goes_on and self._unmatched) or len(found) >= most:
                break
        return found

    def _crops(self, c: int) -> Iterator[Crop]:
        """The detector's, and one around the largest new blob, since it misses people who are small or turned away."""
        (view, image), before = self._views[c], len(self._known)
        self.runs += 1
        yield from self._network.detect(image)
        if view.mask is not None and len(self._known) == before:
            bodies = covered_cells(view.camera, self._bodies, 2 * SEARCH.halo_m)
            _, blobs, boxes, _ = cv2.connectedComponentsWithStats(unexplained_cells(view, self._bodies))
            # What mostly clings to somebody is theirs, and a crop of it would only show them again.
            clear = np.bincount(blobs[bodies == 0], minlength=len(boxes))
            boxes = boxes[1:][2 * clear[1:] > boxes[1:, cv2.CC_STAT_AREA]]
            x, y, width, height, area = 2.0 * max(boxes, key=lambda box: box[cv2.CC_STAT_AREA], default=np.zeros(5))
            if 2 * area > SEARCH.least_blob * view.mask.size:
                yield Crop(x + width / 2, y + height / 2, READING.crop_margin * max(width, height) / 2)

    def _is_known_place(self, c: int, crop: Crop) -> bool:
        aims = filter(None, (crop_for(self._views[c][0].camera, keypoints) for keypoints in self._known))
        return any(_offset(aim, crop) < SEARCH.same_crop for aim in aims)

    def _read(self, c: int, crop: Crop) -> Reading | None:
        """Somebody new in or beside this crop."""
        view, image = self._views[c]
        for _ in range(2):
            reading, self.runs = self._network.read(image, crop), self.runs + 1
            rays = rays_of(view.camera, reading)
            if any(rays.disagreement_m(keypoints) < READING.same_person_m for keypoints in self._known):
                return None
            if reading.score < SEARCH.least_hope or _offset(reading.next_crop, crop) < SEARCH.well_aimed:
                break
            crop = reading.next_crop
        return reading if reading.score > READING.least_score else None

    def _confirm(self, first: int, reading: Reading) -> Found | None:
        """Look where the person should be in the other cameras, the most telling first."""
        camera = self._views[first][0].camera
        person = _Candidate({first: reading}, [rays := rays_of(camera, reading)], _from_one_view(camera, reading, rays))
        person.keypoints = self._on_the_foreground(first, person.keypoints)
        self._unmatched = [
            (c, other)
            for c, other in self._unmatched
            if c in person.readings or not person.take(c, self._views[c][0].camera, other)
        ]
        left, misses = set(self._views) - set(person.readings), 0
        while (
            left
            and len(person.readings) < SEARCH.most_views
            and misses < SEARCH.most_misses + (len(person.readings) == 2)
        ):
            c = max(sorted(left), key=lambda c: self._promise(c, person.keypoints, camera))
            left.remove(c)
            if crop := crop_for(self._views[c][0].camera, person.keypoints):
                other = self._read(c, crop)
                misses += not (other and person.take(c, self._views[c][0].camera, other))
        # Among several people two views may well agree by chance.
        if self._is_alone:
            person.keypoints = _at_true_distance(camera, person, self._stature_m)
        elif len(person.readings) < (3 if misses >= 2 and (self._known or self._unmatched) else 2):
            self._unmatched.append((first, reading))
            return None
        state, trunk = state_from_joints(person.joints), person.keypoints[HIPS + SHOULDERS].mean(axis=0)
        if self._is_alone and self._stature_m:
            state[POSE_SIZE] = rest_state(self._stature_m)[POSE_SIZE]
        gaps_m = [np.linalg.norm(known[HIPS + SHOULDERS].mean(axis=0) - trunk) for known in self._known]
        least_m, most_m = SEARCH.agreed_statures_m if len(person.readings) > 2 else DETECTION.statures_m
        if not least_m < stature_of(state) < most_m:
            return None
        if _misfit_m(state, person.joints) > SEARCH.most_misfit_m or min(gaps_m, default=np.inf) < SEARCH.same_place_m:
            return None
        self._known.append(person.keypoints)
        return Found(state, person.readings, is_facing_sure=not person.exchanged and len(person.rays) > 2)

    def _on_the_foreground(self, first: int, keypoints: Array) -> Array:
        """One camera's keypoints, moved along their rays to where the other cameras' masks show them, if they do."""
        centre, scales = self._views[first][0].camera.centre, np.geomspace(*SEARCH.distance_factors, 41)
        places, hits, tries = centre + scales[:, None, None] * (keypoints - centre), np.zeros(len(scales)), 1.0
        for c, (view, _) in self._views.items():
            if c != first and view.mask is not None:
                pixels = np.nan_to_num(view.camera.project(places), nan=-1.0).clip(-1, 1e6)
                inside = np.asarray(((pixels >= 0) & (pixels < view.mask.shape[::-1])).all(axis=2))
                x, y = np.moveaxis(pixels * inside[..., None], 2, 0).astype(int)
                hits, tries = hits + (inside & (view.mask[y, x] > 0)).sum(axis=1), tries + len(keypoints)
        for known in self._known:
            hits *= np.linalg.norm((places - known)[:, HIPS + SHOULDERS].mean(axis=1), axis=1) > SEARCH.same_place_m
        shares = hits / tries - SEARCH.distance_cost * np.abs(np.log(scales))
        return np.asarray(places[shares.argmax()]) if shares.max() > SEARCH.least_on_foreground else keypoints

    def _promise(self, c: int, keypoints: Array, first: Camera) -> float:
        """A camera tells much if it looks across the first one, and has nobody else in line with the person."""
        camera, place = self._views[c][0].camera, keypoints[HIPS[0]]
        clear = min((_sine(place, other[HIPS[0]], camera.centre) for other in self._known), default=1.0)
        across = _sine(camera.centre, first.centre, place)
        return share_in_view(camera, keypoints) * (0.5 + across) * min(1.0, 0.2 + 5 * clear)


def _sine(a: Array, b: Array, corner: Array) -> float:
    a, b = a - corner, b - corner
    return float(np.sqrt(max(0.0, 1 - (a @ b) ** 2 / ((a @ a) * (b @ b) + 1e-12))))


def _offset(crop: Crop, other: Crop) -> float:
    """How far apart two crops are in place and size, as a share of the first's half side."""
    return float(np.linalg.norm(np.subtract(crop[:3], other[:3]) * (1, 1, SEARCH.size_weight)) / crop.half_side)


def _both_ways(reading: Reading) -> list[Reading]:
    """A reading as it is, and with left and right exchanged: the network may take a back for a front."""
    pixels, visibility, lifted_m = (
        each[MIRROR_KEYPOINTS] for each in (reading.pixels, reading.visibility, reading.lifted_m)
    )
    return [reading, replace(reading, pixels=pixels, visibility=visibility, lifted_m=lifted_m)]


def _has_a_trunk(keypoints: Array) -> bool:
    length_m = np.linalg.norm(keypoints[HIPS].mean(axis=0) - keypoints[SHOULDERS].mean(axis=0))
    return bool(SEARCH.least_trunk_m < length_m < SEARCH.most_trunk_m and keypoints[HIPS, 2].min() > -length_m)


def _from_one_view(camera: Camera, reading: Reading, rays: Rays) -> Array:
    """The keypoints at the distance at which the network's own 3D guess, of an average adult, has their size."""
    lifted = reading.lifted_m @ camera.rotation
    across = rays.across * (rays.visibility + 0.05)[:, None, None]
    hips = np.linalg.solve(across.sum(axis=0), (across @ (rays.origin - lifted)[..., None]).sum(axis=0))[:, 0]
    distances = ((hips + lifted - rays.origin) * rays.directions).sum(axis=1, keepdims=True).clip(0.2)
    return np.asarray(rays.origin + distances * rays.directions)


def _at_true_distance(camera: Camera, person: _Candidate, stature_m: float) -> Array:
    """One camera's keypoints, moved along their rays to suit the stature if that is given, or else the floor."""
    ways, seeming_m = person.keypoints - camera.centre, stature_of(state_from_joints(person.joints))
    scale = stature_m / seeming_m or 1.0
    if not stature_m and person.rays[0].visibility[_SOLES].min() > 0.5 and (drop_m := -ways[_SOLES, 2].min()) > 0:
        on_floor = (camera.centre[2] - SEARCH.sole_m) / drop_m
        scale = on_floor if DETECTION.statures_m[0] < on_floor * seeming_m < DETECTION.statures_m[1] else 1.0
    return np.asarray(camera.centre + scale * ways)


def _misfit_m(state: Array, joints: Array) -> float:
    """How far the joints are from those of the likeliest body for them."""
    pose_body(MODEL, state, body := empty_body(MODEL))
    return float(np.nanmean(np.linalg.norm(joints_of(body) - joints, axis=1)))


def _triangulated(seen: Sequence[Rays], guess: Array) -> tuple[Array, float]:
    """Where the rays meet, and the typical miss of the last. The guess holds what parallel rays leave open."""
    weighted = [rays.across * (rays.visibility**2 + 0.01)[:, None, None] for rays in seen]
    pulls = sum(across @ rays.origin for across, rays in zip(weighted, seen, strict=True))
    keypoints = np.linalg.solve(sum(weighted) + 1e-4 * np.eye(3), (pulls + 1e-4 * guess)[..., None])[..., 0]
    shared = np.minimum(seen[-1].visibility, np.max([rays.visibility for rays in seen[:-1]], axis=0)) ** 2
    return keypoints, float(np.average(seen[-1].misses_m(keypoints), weights=shared + 0.01))
