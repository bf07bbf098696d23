"""How a recording and its calibration are understood."""

import math
import re
from dataclasses import dataclass

from mocap_ros.errors import MocapError
from mocap_ros.settings.schema import Section, setting

NUMBERS_PER_CAMERA = {"delays_s": (1,), "turns_deg": (1,), "crops_px": (2, 4), "corrections_deg": (3,)}


@dataclass(frozen=True)
class InputSettings(Section):
    """The `input` section."""

    unit: str = setting("auto", "The calibration's unit of length.", choices=("auto", "m", "cm", "mm"))
    scale: float = setting(1.0, "A further factor on its lengths, as for inches or a mismeasured board.", 1e-4, 1e4)
    extrinsics: str = setting(
        "auto",
        "What its rotations and translations map. `camera_position` is a world-to-camera rotation with the "
        "camera's position.",
        choices=("auto", "world_to_camera", "camera_to_world", "camera_position"),
    )
    up_axis: str = setting("auto", "Its axis that points up.", choices=("auto", "x", "y", "z", "-x", "-y", "-z"))
    up_vector: tuple[float, ...] = setting((), "Up as [x, y, z], where it is no axis. Overrides `up_axis`.", -1e6, 1e6)
    floor_m: tuple[float, ...] = setting((), "The floor's height above its origin. Empty: found.", -1e5, 1e5)
    volume_m: tuple[float, ...] = setting(
        (), "The capture volume as [x0, y0, z0, x1, y1, z1], in the result's world. Empty: derived.", -1e5, 1e5
    )
    world_frame: str = setting("", "The TF frame that is a bag's world. Empty: `world`, `map`, or else the root.")
    pairs: str = setting("", "The calibration of each video, where names do not tell: `left=cam01, right=cam02`.")
    turns_deg: str = setting("", "How far footage was turned clockwise since calibration: `cam01=90`.")
    crops_px: str = setting(
        "",
        "The part of the calibrated image that footage shows: `cam01=LEFT TOP`, or `cam01=LEFT TOP WIDTH HEIGHT` "
        "if it was also scaled.",
    )
    corrections_deg: str = setting(
        "", "How far a camera has turned since calibration, about its own x, y and z: `cam02=0 2 0`."
    )
    delays_s: str = setting("", "How much later than the others a camera shows the same instant: `cam03=0.1`.")
    frame_rate_hz: float = setting(
        0.0, "The true frame rate, as of slow motion. 0: the recording's own, or 25 for images.", 0.0, 10000.0
    )
    match_frames: str = setting(
        "auto", "Whether a take's frames are matched by timestamp or by number.", choices=("auto", "time", "number")
    )
    check_footage: bool = setting(True, "Test the calibration and the timing against the silhouettes.")
    mirrored: str = setting("", "The cameras whose footage was mirrored since calibration: `cam01, cam02`.")
    camera_axes: str = setting(
        "auto",
        "Where x, y and z of the calibration's cameras point, by initials: `rdf` (right, down, forward) for OpenCV, "
        "`rub` for OpenGL, `flu` for a ROS body frame, `ruf` for Unity.",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name, count in (("up_vector", 3), ("floor_m", 1), ("volume_m", 6)):
            if len(getattr(self, name)) not in (0, count):
                raise MocapError(f"The setting '{name}' has {len(getattr(self, name))} numbers. Give {count}, or [].")
        if self.up_vector and math.hypot(*self.up_vector) < 1e-9:
            raise MocapError("The setting 'up_vector' is zero. Give the direction that points up.")
        object.__setattr__(self, "camera_axes", axes := self.camera_axes.strip().lower())
        if axes != "auto" and sorted(axes.translate(str.maketrans("lub", "rdf"))) != sorted("rdf"):
            raise MocapError(f"The setting 'camera_axes' is '{axes}'. Give auto, or one each of r/l, d/u and f/b.")
        self.words_by_camera("pairs")
        for name in NUMBERS_PER_CAMERA:
            self.numbers_by_camera(name)
        if any(turn % 90 for (turn,) in self.numbers_by_camera("turns_deg").values()):
            raise MocapError(f"The setting 'turns_deg' is '{self.turns_deg}'. Give 0, 90, 180 or 270 for a camera.")

    @property
    def mirrored_cameras(self) -> list[str]:
        """The names in `mirrored`."""
        return [name.strip() for name in re.split("[,;]", self.mirrored) if name.strip()]

    def words_by_camera(self, name: str) -> dict[str, str]:
        """A setting of the form `camera=value, camera=value`, as a mapping."""
        text = getattr(self, name)
        items = [item.split("=") for item in re.split("[,;]", text) if item.strip()]
        if not all(len(item) == 2 and item[0].strip() and item[1].strip() for item in items):
            raise MocapError(
                f"The setting '{name}' is '{text}'. Give 'camera=value, camera=value', with decimal points."
            )
        return {camera.strip(): value.strip() for camera, value in items}

    def numbers_by_camera(self, name: str) -> dict[str, tuple[float, ...]]:
        """As `words_by_camera`, for a setting whose values are numbers."""
        counts, found = NUMBERS_PER_CAMERA[name], {}
        for camera, words in self.words_by_camera(name).items():
            try:
                found[camera] = tuple(float(word) for word in words.split())
            except ValueError:
                found[camera] = ()
            if len(found[camera]) not in counts or not all(abs(value) < 1e6 for value in found[camera]):
                wanted = " or ".join(map(str, counts))
                raise MocapError(f"The setting '{name}' gives '{words}' for '{camera}'. Give {wanted} number(s).")
        return found
