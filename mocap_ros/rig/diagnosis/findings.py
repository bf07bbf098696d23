"""What a diagnosis is told, and what it answers."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mocap_ros.arrays import Array

REPAIR = "calibrate it again with `mocap-ros calibrate WALK --person --from CALIBRATION`"


@dataclass(frozen=True, eq=False)
class Understanding:
    """How a rig came from its calibration, so that a finding can say which setting to change.

    By camera: `calibrated_names` and `calibrated_sizes` are those in the calibration, `tags_deg` are rotation tags.
    """

    world_transform: Array = field(default_factory=lambda: np.eye(4))
    calibrated_names: Mapping[str, str] = field(default_factory=dict)
    calibrated_sizes: Mapping[str, tuple[int, int]] = field(default_factory=dict)
    tags_deg: Mapping[str, int] = field(default_factory=dict)


@dataclass(frozen=True)
class Finding:
    """Something wrong with a rig. `changes` are the `input` settings that correct it, where the evidence is clear.

    A `fatal` one has no such remedy and would make every skeleton wrong.
    """

    cause: str
    changes: Mapping[str, Any] = field(default_factory=dict)
    fatal: bool = False

    @property
    def remedy(self) -> str:
        """The changes, as they are written in a file of settings."""
        return " and ".join(f"input.{name}: {value!r}" for name, value in self.changes.items())

    @property
    def message(self) -> str:
        """The cause, and what to do about it."""
        return f"{self.cause} Set {self.remedy}." if self.changes else self.cause
