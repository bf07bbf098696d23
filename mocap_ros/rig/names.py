"""Camera names as people write them: `Cam_1` is `cam01`, and `cam2` comes before `cam10`."""

import re
import unicodedata
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import TypeVar

from mocap_ros.errors import MocapError, suggest

Value = TypeVar("Value")


def name_key(name: str) -> tuple[tuple[str, int], ...]:
    """A name without its case, accents, separators and padding. Sorting by it gives counting order."""
    plain = "".join(
        letter for letter in unicodedata.normalize("NFKD", name.casefold()) if letter.isalnum() or letter.isascii()
    )
    parts = re.findall(r"([^0-9]*)([0-9]{0,18})", plain)
    return tuple((re.sub(r"[\W_]", "", word), int(digits or -1)) for word, digits in parts if word or digits)


def camera_number(name: str) -> int | None:
    """The number after "cam" or "camera" in a name, or else its only number."""
    numbered = [(word, number) for word, number in name_key(name) if number >= 0]
    marked = [number for word, number in numbered if word.endswith(("cam", "camera"))]
    return marked[-1] if marked else numbered[0][1] if len(numbered) == 1 else None


def match_names(names: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """For each of `names`, the one of `known` that means the same camera, where there is exactly one."""
    matches: dict[str, str] = {}
    readings: tuple[Callable[[str], Hashable], ...] = (str, name_key, camera_number)
    for reading in readings:
        taken = set(matches.values())
        open_names = [(name, reading(name)) for name in names if name not in matches]
        open_known = [(name, reading(name)) for name in known if name not in taken]
        for name, key in open_names:
            alike = [other for other, other_key in open_known if other_key == key]
            if key is not None and len(alike) == 1 and sum(other_key == key for _, other_key in open_names) == 1:
                matches[name] = alike[0]
    return matches


def by_camera(values: Mapping[str, Value], names: Sequence[str], origin: str) -> dict[str, Value]:
    """`values` under the cameras' own names. `origin` says where they came from, should one name no camera."""
    matches = match_names(list(values), names)
    for name in values:
        if name not in matches:
            raise MocapError(f"{origin} names '{name}', which is not one of the cameras. {suggest(name, names)}")
    return {matches[name]: value for name, value in values.items()}
