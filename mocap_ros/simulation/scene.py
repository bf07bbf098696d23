"""What the virtual rig is to film."""

import numbers
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mocap_ros.errors import MocapError, suggest
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import MAX_CAMERAS

MOTIONS = ("mixed", "walk", "jog", "arms", "squat", "sit", "stand")
PROPS = ("table", "chair", "ball")
MAX_PEOPLE = 4
MAX_FRAMES = 100_000
MAX_PIXELS = 100_000_000  # of all cameras together; the renderer keeps about 50 bytes for each

_RANGES = {
    "seed": (0, 2**63 - 1),
    "duration_s": (0.001, 3600.0),
    "frame_rate_hz": (1.0, 1000.0),
    "people": (0, MAX_PEOPLE),
    "stature_m": (1.1, 2.1),
    "build": (0.0, 1.0),
    "looseness": (0.0, 1.0),
    "facing_deg": (-360.0, 360.0),
    "noise": (0.0, 50.0),
    "drive_m_s": (0.0, 3.0),
}


@dataclass(frozen=True)
class Scene:
    """The options of a simulated take. The seed chooses the room, the colours and whatever is left at None.

    `cameras` is a number of cameras of `size` to stand in a ring, or calibrated cameras of one's own.
    `motion` is one name for everybody, or one for each person. `build` runs from thin to heavy, `looseness`
    from tight clothes to baggy ones, and `noise` is a standard deviation in grey levels.

    The ring has 1 to 64 cameras of 16 to 4096 pixels a side. It stands 4.4 to 5 m from the centre, with barrel
    distortion, or 2.7 to 3.1 m with fisheyes. Among cameras of one's own, people keep to where those see best.
    Below a stature of 1.55 m the proportions tend to a child's; limbs vary by up to 5 % around the stature's.

    Motions: `walk` crosses a stage of 1.4 m radius, passing others at about 0.65 m, and `jog` runs round it. `arms`,
    `squat` and `stand` stay on the spot. `sit` gestures on a chair, and stands up every few seconds. `mixed` walks,
    exercises the arms and squats in turn. A start pose is a first second with the arms out. With `come_and_go` the
    last person walks in within 2 s, leaves at about 9 s, is back at about 14 s, and so on.

    Props: the `table` hides legs from the first camera, and is part of the empty scene, as a sitter's chair is. The
    `chair`, which stands still, and the `ball`, which bounces close to people, are not. With `light_changes`,
    daylight and each camera's gain drift, and a lamp is off from 2.5 s for 3 s in every 6.

    With `drive_m_s`, the cameras stand in a row 0.5 m long and 1.1 m high on a base, and look to its left. It drives
    to and fro along 3 m, at up to that speed, 3.6 m from the centre. There is no empty scene then.
    """

    seed: int = 0
    duration_s: float = 8.0
    frame_rate_hz: float = 30.0
    cameras: int | Sequence[Camera] = 4
    size: tuple[int, int] = (640, 480)
    fisheye: bool = False
    people: int = 1
    motion: str | Sequence[str] = "mixed"
    start_pose: bool = True
    come_and_go: bool = False
    stature_m: float | None = None
    build: float | None = None
    looseness: float | None = None
    facing_deg: float | None = None
    props: Sequence[str] = ()
    light_changes: bool = False
    noise: float = 2.0
    drive_m_s: float = 0.0

    def __post_init__(self) -> None:
        for name, (low, high) in _RANGES.items():
            if getattr(self, name) is not None:
                _check_range(name, getattr(self, name), low, high)
        if isinstance(self.cameras, int):
            _check_range("cameras", self.cameras, 1, MAX_CAMERAS)
            for side in self.size:
                _check_range("size", side, 16, 4096)
            pixels = self.cameras * self.size[0] * self.size[1]
        else:
            pixels = sum(camera.size[0] * camera.size[1] for camera in self.cameras)
        if self.drive_m_s and (self.fisheye or not isinstance(self.cameras, int)):
            raise MocapError("A base that drives has cameras of its own. Leave out the fisheye or the calibration.")
        if pixels > MAX_PIXELS:
            raise MocapError(f"The cameras have {pixels} pixels, over the limit of {MAX_PIXELS}. Use fewer or smaller.")
        if self.frame_count > MAX_FRAMES:
            raise MocapError(f"The take has {self.frame_count} frames, over the limit of {MAX_FRAMES}. Shorten it.")
        for kind, names, valid in (("motion", self._named_motions, MOTIONS), ("prop", self.props, PROPS)):
            for name in names:
                if name not in valid:
                    raise MocapError(f"The virtual rig has no {kind} '{name}'. {suggest(name, valid)}")
        if len(self.motions) != self.people:
            raise MocapError(f"{len(self.motions)} motions for {self.people} people. Give one, or one for each person.")
        if self.come_and_go and self.motions and self.motions[-1] not in ("mixed", "walk", "jog"):
            raise MocapError(
                f"The last person comes and goes, so give them mixed, walk or jog, not {self.motions[-1]}."
            )

    @property
    def _named_motions(self) -> tuple[str, ...]:
        return (self.motion,) if isinstance(self.motion, str) else tuple(self.motion)

    @property
    def motions(self) -> tuple[str, ...]:
        """Each person's motion."""
        return self._named_motions * self.people if len(self._named_motions) == 1 else self._named_motions

    @property
    def frame_count(self) -> int:
        """Frames for each camera."""
        return max(1, round(self.duration_s * self.frame_rate_hz))

    def random(self, purpose: str, *indices: int) -> np.random.Generator:
        """A generator for one purpose alone, so that changing one option leaves the rest of the scene as it was."""
        return np.random.default_rng([self.seed, zlib.crc32(purpose.encode()), *indices])


def _check_range(name: str, value: float, low: float, high: float) -> None:
    whole = isinstance(low, int)
    if not isinstance(value, numbers.Integral if whole else numbers.Real) or not low <= value <= high:
        raise MocapError(f"The scene's {name} is {value}. Give a {'whole ' * whole}number from {low} to {high}.")
