"""What is stored beside a result about its recording, and the recording as it can be had again from that."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Any

from mocap_ros._text import read_json
from mocap_ros.errors import MocapError
from mocap_ros.evaluation.motion import Motion, usual_step_s
from mocap_ros.evaluation.report import stored_run
from mocap_ros.formats.calibration import read_calibration
from mocap_ros.formats.recording import Recording
from mocap_ros.formats.settings_file import read_settings
from mocap_ros.formats.source import open_recording
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.volume import Volume
from mocap_ros.settings import Settings
from mocap_ros.settings.input import InputSettings

_KINDS = {"path": str, "masks": bool, "frame_rate_hz": float, "start_ns": int}
_RATE_OF_ONE_FRAME_HZ = 30.0
# These say how to read the footage. The other input settings have gone into cameras.toml.
_OF_FOOTAGE = ("delays_s", "frame_rate_hz", "match_frames", "mirrored", "world_frame")


def recording_facts(path: Path | str, recording: Recording) -> dict[str, Any]:
    """For `RunSummary.recording`."""
    return {
        "path": str(Path(path).absolute()),
        "masks": recording.holds_masks,
        "frame_rate_hz": float(recording.frame_rate_hz),
        "start_ns": getattr(recording, "start_ns", None),
    }


class StoredRun:
    """The run that made a result, as the files beside it tell it. `source` replaces the recording that they name."""

    def __init__(self, result: Motion, source: Path | None = None, masks: bool = False) -> None:
        self._result, self._folder = result, Path(result.name).parent
        facts = (stored_run(result) or {}).get("recording")
        facts = facts if isinstance(facts, dict) else {}
        self._facts = {name: facts[name] for name, kind in _KINDS.items() if isinstance(facts.get(name), kind)}
        self._source, self._masks = source or self._facts.get("path"), masks or self._facts.get("masks", False)
        self.start_ns: int | None = self._facts.get("start_ns")

    @property
    def frame_rate_hz(self) -> float:
        """The recording's, or else that of the result's own times."""
        if 0 < self._facts.get("frame_rate_hz", 0) < math.inf:
            return float(self._facts["frame_rate_hz"])
        step_s = usual_step_s(self._result.times_s)
        return float(f"{1 / step_s:.5g}") if step_s else _RATE_OF_ONE_FRAME_HZ

    def rig(self) -> Rig | None:
        """The cameras as they were used; None if they were not stored."""
        if not (self._folder / "cameras.toml").exists():
            return None
        volume = None
        if (path := self._folder / "world.json").exists():
            try:
                x0, y0, z0, x1, y1, z1 = map(float, read_json(path)["volume_m"])
            except (LookupError, TypeError, ValueError):
                raise MocapError(f"{path} does not hold the volume that `track` writes. Remove it.") from None
            volume = Volume((x0, y0, z0), (x1, y1, z1))
        return Rig.from_cameras(read_calibration(self._folder / "cameras.toml"), volume)

    def reopened(self, kind: str) -> tuple[Recording, Settings]:
        """The footage, with the result's own cameras: corrected, and in its world. An export of `kind` needs it."""
        if not self._source or not Path(self._source).exists():
            where = f"{self._source} does not exist" if self._source else f"{self._folder} does not say where that is"
            raise MocapError(f"The export '{kind}' needs the recording, and {where}. Give it as --source.")
        path = self._folder / "settings.yaml"
        settings = read_settings(path) if path.exists() else Settings()
        if (rig := self.rig()) is None:
            return open_recording(self._source, settings, masks=self._masks), settings
        as_stored = InputSettings(
            unit="m",
            extrinsics="world_to_camera",
            camera_axes="rdf",
            up_axis="z",
            floor_m=(0.0,),
            volume_m=(*rig.volume.lower_m, *rig.volume.upper_m),
            **{name: getattr(settings.input, name) for name in _OF_FOOTAGE},
        )
        settings = replace(settings, input=as_stored)
        return open_recording(self._source, settings, self._folder / "cameras.toml", rig.names, self._masks), settings
