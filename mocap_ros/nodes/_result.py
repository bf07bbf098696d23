"""The tracker node's result on disk: joints.csv as it grows, and at the end what `mocap-ros track` puts beside it."""

import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from mocap_ros.evaluation._record import SHOWN_ELSEWHERE, RunRecord, WarningLog
from mocap_ros.evaluation.report import JSON_NAME, PAGE_NAME, RunSummary, write_report_in_pieces
from mocap_ros.formats.joints_csv import FILE_NAME, JointsWriter, read_joints_in_pieces
from mocap_ros.formats.settings_file import write_settings
from mocap_ros.nodes.options import TrackerOptions
from mocap_ros.offline._guard import write_rig
from mocap_ros.offline._stored import recording_facts
from mocap_ros.rig.rig import Rig
from mocap_ros.settings import Settings
from mocap_ros.tracking.interface import Estimate, Observation, Tracker

_RUN_NAMES = ("settings.yaml", "world.json", "cameras.toml")


class ResultWriter:
    """A file that is not named joints.csv gets no report: that would seem to belong to another result."""

    def __init__(self, path: Path, options: TrackerOptions) -> None:
        self._path, self._options, self._open = path, options, ExitStack()
        self._joints = self._open.enter_context(JointsWriter(path))
        self._log = self._open.enter_context(WarningLog())
        for text in options.earlier_warnings.splitlines():
            SHOWN_ELSEWHERE.warning("%s", text)
        self._record = RunRecord(options.pictures)
        self._count, self._last_time_s, self._began_s, self._wall_s = 0, 0.0, 0.0, 0.0

    def write(self, observation: Observation, estimate: Estimate, tracker: Tracker | None) -> None:
        """Add a frame set, whose estimate has the result's time."""
        self._joints.write(estimate)
        self._record.add(observation, estimate, tracker)
        self._began_s = self._began_s or time.monotonic()
        self._wall_s = time.monotonic() - self._began_s
        self._count, self._last_time_s = self._count + 1, estimate.time_s

    def close(self, rig: Rig | None, settings: Settings, skipped: int) -> Path | None:
        """Returns the report's path, if one was written."""
        if skipped:
            SHOWN_ELSEWHERE.warning("%d frame sets were skipped, and have no joints.", skipped)
        self._open.close()
        folder, options = self._path.parent, self._options
        if self._path.name != FILE_NAME or rig is None or not self._count:
            return None
        recording = options.open_recording(settings) if options.recording else None
        # Without a report beside them, files of these names are the user's own.
        if (folder / JSON_NAME).exists() or not any((folder / name).exists() for name in _RUN_NAMES):
            write_settings(folder / _RUN_NAMES[0], settings)
            write_rig(folder, rig, recording.world_transform if recording else np.eye(4))
        facts = recording_facts(options.recording, recording) if recording else None
        timing = self._count, self._wall_s, None, rig.cameras, self._last_time_s
        run = RunSummary(options.method, *timing, facts, settings.input, self._log.messages, self._record)
        write_report_in_pieces(folder, read_joints_in_pieces(self._path), run)
        return folder / PAGE_NAME
