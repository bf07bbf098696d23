"""True joints that arrive live, kept for a moment so that they can be interpolated to an image's time."""

import bisect
from collections import defaultdict

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.body.rep155 import LINK_NAMES
from mocap_ros.errors import MocapError

_KEEP_NS = 5 * 10**9
_MOST_SAMPLES = 4096
_LONGEST_GAP_NS = 250_000_000


def truth_frame_names(text: str) -> list[str]:
    """The TF frame of each joint, from a pattern or a list. An empty name stands for a joint without truth."""
    if "{link}" in text or "{joint}" in text:
        pairs = zip(LINK_NAMES, JOINT_NAMES, strict=True)
        return [text.strip().replace("{link}", link).replace("{joint}", joint) for link, joint in pairs]
    names = [name.strip() for name in text.split(",")]
    if len(names) != len(JOINT_NAMES):
        raise MocapError(
            f"truth_frames is '{text}'. Give a pattern with {{link}} or {{joint}}, or a frame for each of "
            f"{', '.join(JOINT_NAMES)}."
        )
    return names


class TruthHistory:
    """The last seconds of each joint, which may each come at a pace of their own."""

    def __init__(self) -> None:
        self._series: dict[tuple[int, int], tuple[list[int], list[Array]]] = defaultdict(lambda: ([], []))

    def add(self, stamp_ns: int, person: int, joint: int, position: Array) -> None:
        """Take one position. A stamp that goes back replaces all that came after it, as when a bag loops."""
        stamps_ns, positions = self._series[person, joint]
        kept = slice(bisect.bisect_left(stamps_ns, stamp_ns - _KEEP_NS), bisect.bisect_left(stamps_ns, stamp_ns))
        for values, value in ((stamps_ns, stamp_ns), (positions, position)):
            del values[kept.stop :], values[: max(kept.start, kept.stop - _MOST_SAMPLES)]
            values.append(value)  # type: ignore[arg-type]

    def has_reached(self, stamp_ns: int) -> bool:
        """Whether every joint that was current shortly before this time has a sample at or after it."""
        latest_ns = [stamps_ns[-1] for stamps_ns, _ in self._series.values()]
        current_ns = [last_ns for last_ns in latest_ns if last_ns > stamp_ns - _LONGEST_GAP_NS]
        return bool(current_ns) and min(current_ns) >= stamp_ns

    def at(self, stamp_ns: int) -> dict[int, Array]:
        """Each person's joints (15, 3); NaN for a joint without samples close by on both sides."""
        people: dict[int, Array] = defaultdict(lambda: np.full((len(JOINT_NAMES), 3), np.nan))
        for (person, joint), (stamps_ns, positions) in self._series.items():
            after = bisect.bisect_left(stamps_ns, stamp_ns)
            if after < len(stamps_ns) and stamps_ns[after] == stamp_ns:
                people[person][joint] = positions[after]
            elif 0 < after < len(stamps_ns) and stamps_ns[after] - stamps_ns[after - 1] <= _LONGEST_GAP_NS:
                share = (stamp_ns - stamps_ns[after - 1]) / (stamps_ns[after] - stamps_ns[after - 1])
                people[person][joint] = (1 - share) * positions[after - 1] + share * positions[after]
        return {person: joints for person, joints in people.items() if np.isfinite(joints).any()}
