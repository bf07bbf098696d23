"""First poses of all cameras, by joining one camera after another to those that saw the board with it."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from mocap_ros.arrays import Array
from mocap_ros.body.rotations import angle_between
from mocap_ros.errors import MocapError
from mocap_ros.rig.calibrate.board import Board
from mocap_ros.rig.calibrate.bundle import Bundle, with_view
from mocap_ros.rig.calibrate.detection import Sighting
from mocap_ros.rig.calibrate.floor import best_match, surroundings
from mocap_ros.rig.calibrate.lenses import locate_board
from mocap_ros.rig.camera import Camera

_AGREEMENT_RAD, _AGREEMENT_SHARE = np.radians(10), 0.08  # the share is of the board's distance
_LEAST_AGREEING = 0.4
_RIVAL_SHARE = 0.8
_CLEAR_LEAD = 4.0
_MAX_TRIALS = 40
_log = logging.getLogger(__name__)

Pictures = Callable[[str, int], Array]  # the grey picture of a camera, by name, at an instant


class UndecidedTurnError(MocapError):
    """Nothing tells which way round some cameras saw a symmetric board.

    `pictures` gives, for each of them, a placed camera's view beside its own, each with its first corner marked.
    """

    def __init__(self, pictures: Mapping[str, Array]) -> None:
        super().__init__(
            f"The board looks the same when it is turned round, it lay in one place only, and the floor around it does "
            f"not tell which end is which for {', '.join(pictures)}. Film it in more places, or use a ChArUco board."
        )
        self.pictures = pictures


@dataclass(frozen=True, eq=False)
class _Link:
    """How a camera joins the placed ones: its view (4, 4) for each turn of the board, and the instants that agree."""

    camera: int
    instant: int
    views: list[Array]
    support: Array
    shared: int

    @property
    def is_decided(self) -> bool:
        return len(self.support) == 1 or np.sort(self.support)[-2] <= _RIVAL_SHARE * self.support.max()


def place_cameras(
    board: Board,
    cameras: Sequence[Camera],
    sightings: Sequence[Mapping[int, Sighting]],
    pictures: Pictures,
    turns_deg: Mapping[str, int],
) -> Bundle:
    """A bundle in the first camera's frame, in which all cameras number the corners alike.

    `cameras` stand at the origin. `turns_deg` settles what `UndecidedTurnError` asks.
    """
    placer = _Placer(board, cameras, sightings, pictures)
    while waiting := [index for index in range(len(cameras)) if index not in placer.placed]:
        links = [link for link in map(placer.link, waiting) if link]
        if not links:
            apart, joined = (", ".join(cameras[index].name for index in group) for group in (waiting, placer.placed))
            raise MocapError(
                f"The board was never seen at the same time by one of {joined} and one of {apart}. "
                "Show it to a camera of each group at once, or leave some out with --cameras."
            )
        link = max(links, key=lambda link: (link.is_decided, link.support.max()))
        turn = int(link.support.argmax())
        if not link.is_decided:
            link, turn = placer.settle(links, turns_deg)
        if link.support[turn] < _LEAST_AGREEING * link.shared:
            raise MocapError(
                f"{cameras[link.camera].name} and the other cameras agree on where the board is at only "
                f"{link.support[turn]} of {link.shared} instants. Check that no camera moved, and that the footage is "
                "in step: videos must start together, or have their delays in input.delays_s of --config."
            )
        placer.place(link.camera, link.views[turn])
    return placer.bundle()


class _Placer:
    def __init__(
        self, board: Board, cameras: Sequence[Camera], sightings: Sequence[Mapping[int, Sighting]], pictures: Pictures
    ) -> None:
        self._board, self._cameras, self._sightings, self._pictures = board, cameras, sightings, pictures
        angles = np.outer(np.arange(len(board.turns)), (0, 0, 2 * np.pi / len(board.turns)))
        self._turns = np.tile(np.eye(4), (len(angles), 1, 1))
        self._turns[:, :3, :3] = Rotation.from_rotvec(-angles).as_matrix()  # clockwise, seen from the front
        self._local = [
            {instant: locate_board(camera, board, each)[0] for instant, each in seen.items()}
            for camera, seen in zip(cameras, sightings, strict=True)
        ]
        self._maps: dict[tuple[int, int], Array] = {}
        self.placed: dict[int, Camera] = {}
        self._poses: dict[int, Array] = {}
        self._candidates: dict[int, list[Array]] = {}
        self.place(0, np.eye(4))

    def place(self, index: int, view: Array) -> None:
        self.placed[index] = with_view(self._cameras[index], view)
        for instant, local in self._local[index].items():
            self._candidates.setdefault(instant, []).append(np.linalg.solve(view, local))
            self._poses.setdefault(instant, self._candidates[instant][0])

    def link(self, index: int) -> _Link | None:
        """Each shared instant proposes a view for each turn; the others vote."""
        shared = [instant for instant in self._local[index] if instant in self._poses]
        if not shared:
            return None
        local = np.array([self._local[index][instant] for instant in shared])[:, None] @ self._turns
        poses = np.array([self._poses[instant] for instant in shared])[:, None]
        views = local @ np.linalg.inv(poses)
        trials = range(0, len(shared), -(-len(shared) // _MAX_TRIALS))
        votes = {trial: np.array([_agree(view @ poses, local) for view in views[trial]]) for trial in trials}
        best = max(trials, key=lambda trial: votes[trial].sum(axis=(1, 2)).max())
        agreed = [_mean_view(local[vote], np.broadcast_to(poses, local.shape)[vote]) for vote in votes[best]]
        return _Link(index, shared[best], agreed, votes[best].sum(axis=(1, 2)), len(shared))

    def settle(self, links: list[_Link], turns_deg: Mapping[str, int]) -> tuple[_Link, int]:
        """One of the undecided links and its turn: as the user says, or else by the floor around the board."""
        step_deg = 360 // len(self._turns)
        for link in links:
            if (name := self._cameras[link.camera].name) in turns_deg:
                if turns_deg[name] % step_deg:
                    raise MocapError(f"--turn gives {turns_deg[name]} for {name}. Give a multiple of {step_deg}.")
                return link, turns_deg[name] // step_deg % len(self._turns)
        matches = [(link, *self._floor_match(link)) for link in links]
        link, turn, lead = max(matches, key=lambda match: match[2])
        if lead < _CLEAR_LEAD:
            raise UndecidedTurnError({self._cameras[link.camera].name: self._question(link) for link in links})
        name = self._cameras[link.camera].name
        _log.info(
            "The board is symmetric and lay in one place. The floor around it gives --turn %s=%d (by %.0f sigma).",
            *(name, turn * step_deg, lead),
        )
        return link, turn

    def _witnesses(self, instant: int) -> list[int]:
        return [index for index in self.placed if instant in self._local[index]]

    def _floor_match(self, link: _Link) -> tuple[int, float]:
        pose = self._poses[link.instant]
        for index in self._witnesses(link.instant):
            if (index, link.instant) not in self._maps:
                grey = self._pictures(self._cameras[index].name, link.instant)
                self._maps[index, link.instant] = surroundings(self.placed[index], grey, self._board, pose)
        reference = np.sum([self._maps[index, link.instant] for index in self._witnesses(link.instant)], axis=0)
        camera, local = self._cameras[link.camera], self._local[link.camera][link.instant]
        grey = self._pictures(camera.name, link.instant)
        return best_match(reference, [surroundings(camera, grey, self._board, local @ turn) for turn in self._turns])

    def _question(self, link: _Link) -> Array:
        halves = []
        for camera, pose in (
            (self.placed[self._witnesses(link.instant)[0]], self._poses[link.instant]),
            (self._cameras[link.camera], self._local[link.camera][link.instant]),
        ):
            grey = self._pictures(camera.name, link.instant)
            shown = camera.resized((round(camera.size[0] * 720 / camera.size[1]), 720))
            picture = cv2.cvtColor(cv2.resize(grey, shown.size, interpolation=cv2.INTER_AREA), cv2.COLOR_GRAY2BGR)
            x, y = np.nan_to_num(shown.project(pose[:3, :3] @ self._board.points[0] + pose[:3, 3]))
            cv2.circle(picture, (int(x), int(y)), 14, (0, 0, 255), 3)
            halves.append(cv2.putText(picture, camera.name, (16, 40), cv2.FONT_HERSHEY_SIMPLEX, 1.2, (0, 0, 255), 2))
        return np.hstack(halves)

    def bundle(self) -> Bundle:
        """For each instant, the pose that suits its cameras best, and their sightings numbered to match."""
        sightings: list[dict[int, Sighting]] = [{} for _ in self._cameras]
        poses = {}
        for instant, candidates in sorted(self._candidates.items()):
            witnesses = self._witnesses(instant)
            fits = [[self._fit(index, instant, pose) for index in witnesses] for pose in candidates]
            best = int(np.argmin([sum(np.log1p(error) for error, _ in fit) for fit in fits]))
            poses[instant] = candidates[best]
            for index, (_, sighting) in zip(witnesses, fits[best], strict=True):
                sightings[index][instant] = sighting
        cameras = [self.placed[index] for index in range(len(self._cameras))]
        return Bundle(self._board, cameras, sightings, poses, np.zeros(len(cameras)), np.zeros(len(cameras)))

    def _fit(self, index: int, instant: int, pose: Array) -> tuple[float, Sighting]:
        pixels = np.nan_to_num(self.placed[index].project(self._board.points @ pose[:3, :3].T + pose[:3, 3]), nan=1e6)
        turned = map(self._sightings[index][instant].turned, self._board.turns)
        errors = [(float(np.linalg.norm(pixels[each.ids] - each.pixels, axis=1).mean()), each) for each in turned]
        return min(errors, key=lambda pair: pair[0])


def _agree(expected: Array, seen: Array) -> Array:
    """Whether poses (..., 4, 4) in a camera's frame are about the same."""
    near = np.linalg.norm((expected - seen)[..., :3, 3], axis=-1)
    parallel = angle_between(expected[..., :3, :3], seen[..., :3, :3]) < _AGREEMENT_RAD
    return np.asarray(parallel & (near < _AGREEMENT_SHARE * np.linalg.norm(seen[..., :3, 3], axis=-1)))


def _mean_view(local: Array, poses: Array) -> Array:
    """The view that takes the board's `poses` (N, 4, 4) in the world nearest to its `local` ones in the camera."""
    view = np.eye(4)
    view[:3, :3] = Rotation.from_matrix(local[:, :3, :3] @ poses[:, :3, :3].swapaxes(1, 2)).mean().as_matrix()
    view[:3, 3] = (local[:, :3, 3] - poses[:, :3, 3] @ view[:3, :3].T).mean(axis=0)
    return view
