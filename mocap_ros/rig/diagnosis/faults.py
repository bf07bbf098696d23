"""The faults that silhouettes can reveal. Each can be undone in a `Reading`, and said as a setting."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mocap_ros.rig import _axes, framing
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.diagnosis.agreement import Reading
from mocap_ros.rig.diagnosis.findings import REPAIR, Finding, Understanding
from mocap_ros.rig.names import match_names
from mocap_ros.settings.input import InputSettings


@dataclass(frozen=True)
class Context:
    """What it takes to put a fault into words."""

    names: Sequence[str]
    settings: InputSettings
    understanding: Understanding
    period_s: float

    def numbers(self, setting: str, camera: int, default: tuple[float, ...]) -> tuple[float, ...]:
        """What a setting holds for a camera already."""
        given = self.settings.numbers_by_camera(setting)
        return given.get(match_names(self.names, list(given)).get(self.names[camera], ""), default)

    def change(self, setting: str, values: Mapping[int, str]) -> dict[str, str]:
        """A setting with new values for some cameras."""
        words = self.settings.words_by_camera(setting)
        spelt = match_names(self.names, list(words))
        words |= {spelt.get(self.names[camera], self.names[camera]): value for camera, value in values.items()}
        return {setting: ", ".join(f"{name}={value}" for name, value in words.items())}


@dataclass(frozen=True)
class Fault(ABC):
    """A fault of some cameras, given by their place in the rig."""

    cameras: tuple[int, ...]

    @abstractmethod
    def undone(self, reading: Reading) -> Reading:
        """The reading that is right if this is the fault."""

    @abstractmethod
    def finding(self, context: Context) -> Finding:
        """The fault in words, and as a setting."""

    def _named(self, context: Context) -> str:
        *others, last = (context.names[camera] for camera in self.cameras)
        return f"{', '.join(others)} and {last}" if others else last

    def _with_models(self, reading: Reading, models: Sequence[Camera]) -> Reading:
        changed = dict(zip(self.cameras, models, strict=True))
        return replace(reading, cameras=tuple(changed.get(i, model) for i, model in enumerate(reading.cameras)))


@dataclass(frozen=True)
class Swap(Fault):
    """Each camera's footage was filmed by the matching one of `filmed_by`."""

    filmed_by: tuple[int, ...]

    def undone(self, reading: Reading) -> Reading:
        return self._with_models(reading, [reading.cameras[camera] for camera in self.filmed_by])

    def finding(self, context: Context) -> Finding:
        names = [context.understanding.calibrated_names.get(name, name) for name in context.names]
        pairs = {camera: names[other] for camera, other in zip(self.cameras, self.filmed_by, strict=True)}
        return Finding(f"The footage of {self._named(context)} is swapped.", context.change("pairs", pairs))


@dataclass(frozen=True)
class HalfTurn(Fault):
    """The footage is upside down."""

    def undone(self, reading: Reading) -> Reading:
        return self._with_models(reading, [framing.turned(reading.cameras[camera], 180) for camera in self.cameras])

    def finding(self, context: Context) -> Finding:
        turns = {}
        for camera in self.cameras:
            (turn_deg,) = context.numbers("turns_deg", camera, (0.0,))
            turns[camera] = f"{(turn_deg + 180) % 360:g}"
        cause = f"The footage of {self._named(context)} is upside down, compared with the calibration."
        return Finding(cause, context.change("turns_deg", turns))


@dataclass(frozen=True)
class Mirror(Fault):
    """The footage has left and right exchanged, as webcam programs show it."""

    def undone(self, reading: Reading) -> Reading:
        return replace(reading, mirrored=reading.mirrored.symmetric_difference(self.cameras))

    def finding(self, context: Context) -> Finding:
        given = context.settings.mirrored_cameras
        spelt = match_names(context.names, given)
        found = [spelt.get(context.names[camera], context.names[camera]) for camera in self.cameras]
        names = [name for name in (*given, *found) if (name in given) != (name in found)]
        cause = f"The footage of {self._named(context)} is mirrored, compared with the calibration."
        return Finding(cause, {"mirrored": ", ".join(names)})


@dataclass(frozen=True)
class OtherAxes(Fault):
    """The calibration's camera axes were taken as `taken`, and are `true`. Both look the same way."""

    taken: str
    true: str

    def undone(self, reading: Reading) -> Reading:
        change = _axes.to_optical(self.true) @ _axes.to_optical(self.taken).T
        reflected = np.linalg.det(change) < 0  # no camera model is: mirror its footage about the principal point
        change[0] *= -1 if reflected else 1
        models = []
        for model in (reading.cameras[camera] for camera in self.cameras):
            matrix = model.matrix.copy()
            matrix[0, 2] = model.size[0] - 1 - matrix[0, 2] if reflected else matrix[0, 2]
            pose = {"rotation": change @ model.rotation, "translation": change @ model.translation}
            models.append(replace(model, matrix=matrix, **pose))
        reading = self._with_models(reading, models)
        return Mirror(self.cameras).undone(reading) if reflected else reading

    def finding(self, context: Context) -> Finding:
        cause = f"Going by the footage, the calibration's cameras have {_axes.described(self.true)}."
        return Finding(cause, {"camera_axes": self.true})


@dataclass(frozen=True)
class Crop(Fault):
    """Footage that was taken as scaled down from `sizes` was cut out of them, at `corners` (left, top)."""

    sizes: tuple[tuple[int, int], ...]
    corners: tuple[tuple[float, float], ...]

    def undone(self, reading: Reading) -> Reading:
        models = [reading.cameras[camera] for camera in self.cameras]
        cuts = zip(models, self.sizes, self.corners, strict=True)
        return self._with_models(
            reading, [framing.cropped(model.resized(size), *corner, model.size) for model, size, corner in cuts]
        )

    def finding(self, context: Context) -> Finding:
        crops = {camera: f"{x:g} {y:g}" for camera, (x, y) in zip(self.cameras, self.corners, strict=True)}
        return Finding(
            f"The footage of {self._named(context)} was cropped, not scaled.", context.change("crops_px", crops)
        )


@dataclass(frozen=True)
class Swivel(Fault):
    """One camera has turned in its place."""

    angles_deg: tuple[float, ...]

    def undone(self, reading: Reading) -> Reading:
        return self._with_models(reading, [framing.swivelled(reading.cameras[self.cameras[0]], self.angles_deg)])

    def finding(self, context: Context) -> Finding:
        angles = np.add(context.numbers("corrections_deg", self.cameras[0], (0.0, 0.0, 0.0)), self.angles_deg)
        return Finding(
            f"{self._named(context)} has turned by {np.linalg.norm(self.angles_deg):.1f} degrees since it was "
            f"calibrated, so it is best to {REPAIR}.",
            context.change("corrections_deg", {self.cameras[0]: " ".join(f"{angle:.2f}" for angle in angles)}),
        )


@dataclass(frozen=True)
class Lag(Fault):
    """One camera shows each instant some frames after the others."""

    frames: int

    def undone(self, reading: Reading) -> Reading:
        lags = (lag + self.frames * (camera in self.cameras) for camera, lag in enumerate(reading.lags))
        return replace(reading, lags=tuple(lags))

    def finding(self, context: Context) -> Finding:
        lag_s = self.frames * context.period_s
        delay_s = context.numbers("delays_s", self.cameras[0], (0.0,))[0] + lag_s
        return Finding(
            f"{self._named(context)} runs {abs(self.frames)} frame{'s' * (abs(self.frames) > 1)} "
            f"({abs(lag_s) * 1000:.0f} ms) {'late' if lag_s > 0 else 'early'}, going by the motion.",
            context.change("delays_s", {self.cameras[0]: f"{delay_s:.4f}"}),
        )
