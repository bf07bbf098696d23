"""Which of a node's repeated warnings reach the log."""

import re

REPEAT_WARNING_S = 60.0
_MOST_WORDINGS = 3
_NUMBER = re.compile(r"-?\d[\d.]*")


class Throttle:
    """Of one fault. A new explanation passes at once, since DDS often reveals the cause only after the symptom."""

    def __init__(self) -> None:
        self._passed_s: dict[str, float] = {}  # by wording

    def passes(self, text: str, now_s: float) -> bool:
        """Whether to log `text`: not within a minute of one that differs only in its numbers, or of three others."""
        self._passed_s = {old: at_s for old, at_s in self._passed_s.items() if now_s - at_s < REPEAT_WARNING_S}
        wording = _NUMBER.sub("", text)
        if wording in self._passed_s or len(self._passed_s) >= _MOST_WORDINGS:
            return False
        self._passed_s[wording] = now_s
        return True
