"""What the second pass needs of the first. The evidence goes to a temporary file; only poses stay in memory."""

import tempfile
import weakref
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.skeleton import POSE_SIZE, SPHERE_COUNT
from mocap_ros.tracking._evidence.silhouette import FOREGROUND
from mocap_ros.tracking._fit.fitter import Fitter
from mocap_ros.tracking._person.subject import Subject

_PACKED, _DERIVED = ("cells", "colours", "outline"), ("inner", "rival_distances", "rival_depths")


@dataclass
class Stretch:
    """Consecutive frames of one person: their numbers, poses, and where their evidence is filed."""

    person_id: int
    frames: list[int] = field(default_factory=list)
    poses: list[Array] = field(default_factory=list)
    entries: list[int] = field(default_factory=list)
    pronations_rad: list[Array] = field(default_factory=list)


class Journal:
    """Every frame's time and camera trust, and every person's stretches."""

    def __init__(self) -> None:
        self.times_s: list[float] = []
        self.trust: list[dict[str, float]] = []
        self.stretches: list[Stretch] = []
        self.given_shapes: set[int] = set()
        self.shapes: dict[int, Array] = {}
        self._open: dict[int, Stretch] = {}
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - it lives as long as the journal
        weakref.finalize(self, self._file.close)

    def add(self, time_s: float, trust: dict[str, float], subjects: Sequence[Subject]) -> None:
        """Note a frame that has just been tracked."""
        for subject in subjects:
            if subject.arrived_s == time_s or subject.id not in self._open:
                self._open[subject.id] = Stretch(subject.id)
                self.stretches.append(self._open[subject.id])
            stretch = self._open[subject.id]
            stretch.frames.append(len(self.times_s))
            stretch.poses.append(subject.state[:POSE_SIZE].copy())
            stretch.pronations_rad.append(subject.palms.pronations_rad)
            stretch.entries.append(self._store(subject.fitter, [s.fitter for s in subjects if s is not subject]))
            self.shapes[subject.id] = subject.state[POSE_SIZE:].copy()
            if subject.shape is None:
                self.given_shapes.add(subject.id)
        self.times_s.append(time_s)
        self.trust.append(trust)

    def _store(self, fitter: Fitter, others: Sequence[Fitter]) -> int:
        evidence, outline = fitter.evidence, fitter.evidence.outline
        points, cells = outline.counts.max(), zlib.compress(evidence.cells.tobytes(), 1)
        entry = self._file.seek(0, 2)
        for array in (np.array([len(others), len(cells)]), *_whole(fitter)):
            self._file.write(array.tobytes())
        self._file.write(cells)
        for array in (
            outline.places[:, :, :points],
            outline.rays[:, :points],
            evidence.colours[evidence.cells == FOREGROUND],
        ):
            self._file.write(array.astype(np.float32).tobytes())
        for other in others:
            self._file.write(np.concatenate([other.body.spheres[None], other.evidence.shifts]).tobytes())
        return entry

    def load(self, entry: int, fitter: Fitter) -> None:
        """Give `fitter` the evidence and the colours of one entry."""
        evidence, outline = fitter.evidence, fitter.evidence.outline
        self._file.seek(entry)
        others, packed = self._read((2,), np.int64).tolist()
        for array in _whole(fitter):
            array[:] = self._read(array.shape, array.dtype.type)
        evidence.cells.ravel()[:] = np.frombuffer(zlib.decompress(self._file.read(packed)), np.uint8)
        points, foreground = outline.counts.max(), evidence.cells == FOREGROUND
        for part in (outline.places[:, :, :points], outline.rays[:, :points]):
            part[:] = self._read(part.shape, np.float32)
        evidence.colours[foreground] = self._read((int(foreground.sum()), 3), np.float32)
        evidence.inner.counts[:] = 0
        rivals = self._read((others, len(evidence.weights) + 1, SPHERE_COUNT, 4), np.float64).copy()
        fitter.leave_to_others([(rival[0], rival[1:]) for rival in rivals])

    def _read(self, shape: tuple[int, ...], kind: type) -> Array:
        return np.frombuffer(self._file.read(int(np.prod(shape)) * np.dtype(kind).itemsize), kind).reshape(shape)


def _whole(fitter: Fitter) -> list[Array]:
    """The arrays that are filed as they are: any that is not packed, or made anew, by `_store` and `load`."""
    evidence = fitter.evidence
    fields = [value for name, value in evidence._asdict().items() if name not in _PACKED + _DERIVED]
    arrays = [array for value in fields for array in (value if isinstance(value, tuple) else [value])]
    return [*arrays, evidence.outline.counts, fitter.palette]
