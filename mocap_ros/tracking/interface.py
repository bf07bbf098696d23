"""What every tracker takes and gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from mocap_ros.arrays import Array
from mocap_ros.body._person import Person as Person
from mocap_ros.errors import MocapError
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.vision.hull import Hull


@dataclass(frozen=True, eq=False)
class View:
    """One camera's frame. `camera` is scaled to the size of `mask` (uint8, 0 or 255) and `image` (uint8, BGR).

    Both arrays are C-contiguous and writable, and nobody changes them afterwards. Either may be missing.
    """

    camera: Camera
    mask: Array | None
    image: Array | None = None


@dataclass(frozen=True, eq=False)
class Observation:
    """All that is known at one instant: a view for each camera of the rig, None where it gave no frame."""

    time_s: float
    views: tuple[View | None, ...]
    hull: Hull | None = None


@dataclass(frozen=True, eq=False)
class Estimate:
    """A tracker's answer for one instant.

    `clouds` holds a method's own point clouds (N, 3), such as "centerline". `camera_trust` runs from 0 to 1.
    `camera_alignment` (4,) is what a tracker corrects: a turn about the world's axes, and the seconds it is early.
    """

    time_s: float
    people: tuple[Person, ...] = ()
    clouds: dict[str, Array] = field(default_factory=dict)
    camera_trust: dict[str, float] = field(default_factory=dict)
    camera_alignment: dict[str, Array] = field(default_factory=dict)


class Tracker(ABC):
    """Follows people through observations. The same observations always give the same estimates.

    `start` (15, 3) is a first pose, with NaN for joints that are not given. A tracker that the rig cannot
    serve raises `MocapError` when it is made.
    """

    needs_masks = True
    needs_hull = True
    needs_images = False
    follows_cameras = False  # it takes each view's pose from the view, and does without the mask of one that moves
    is_live = False  # a shell that cannot wait sets this: slow work then runs beside the frames, and counts when done

    def __init__(self, rig: Rig, settings: Settings, start: Array | None = None) -> None:
        self.rig = rig
        self.settings = settings  # a shell may replace these between frames
        self.start = start

    @classmethod
    def check_moving(cls, names: Sequence[str]) -> None:
        """Refuse these cameras, which move, unless the method can follow them."""
        if names and not cls.follows_cameras:
            raise MocapError(
                f"This method needs cameras that stand still, but TF moves {', '.join(names)}. "
                "Use the method contour, or choose only fixed cameras."
            )

    @abstractmethod
    def track(self, observation: Observation) -> Estimate:
        """The people at this instant, from this and earlier observations only."""

    @abstractmethod
    def reset(self) -> None:
        """Forget all motion, as after a jump in time."""

    @abstractmethod
    def warm_up(self) -> None:
        """Compile or load every kernel, so that the first frames are not late. Changes no result."""

    def prepare_refinement(self) -> None:
        """Keep, from now on, what `refine` needs."""
        raise MocapError("This method has no second pass. Leave out --refine, or use --method contour.")

    def refine(self) -> Iterator[Estimate]:
        """Better estimates of all frames since `prepare_refinement`, from past and future together."""
        raise MocapError("This method has no second pass. Leave out --refine, or use --method contour.")

    def corrected_masks(self) -> list[Array | None]:
        """The last frame's masks, for the cameras whose own the method has corrected and trusts."""
        return [None] * len(self.rig.cameras)

    def artefacts(self) -> dict[str, bytes]:
        """Files to save beside a result, by name: a measured shape, a mesh."""
        return {}
