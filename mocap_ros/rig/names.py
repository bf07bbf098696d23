"""Camera names as people write them: `Cam_1` is `cam01`, and `cam2` comes before `cam10`."""

import functools
import itertools
import operator
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

from mocap_ros.errors import MocapError, suggest

Value = TypeVar("Value")
Words = tuple[str | int, ...]

_CACHED_NAMES = 4096
_PLACES = {"left", "right", "front", "back", "rear", "top", "bottom", "north", "south", "east", "west"}


@functools.lru_cache(_CACHED_NAMES)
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


@functools.lru_cache(_CACHED_NAMES)
def name_words(name: str) -> Words:
    """The words and numbers of a name: ("walk", 1, "cam", "a") for `walk01-camA`."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?i:(?<=\bcam)|(?<=_cam))(?=[A-Za-z](?![A-Za-z]))", " ", name)
    parts = [part for piece in re.split(r"[\s_.-]+", spaced) for pair in name_key(piece) for part in pair]
    return tuple(part for part in parts if part not in ("", -1))


def match_names(names: Sequence[str], known: Sequence[str]) -> dict[str, str]:
    """For each of `names`, the one of `known` that means the same camera, where there is exactly one.

    Names agree, in this order, by spelling, by their camera's number or letter, by what tells each from the others
    on its side, or because one is part of the other.
    """
    matches: dict[str, str] = {}
    own, other = _differences(names), _differences(known)
    tests: tuple[Callable[[str, str], object], ...] = (
        operator.eq,
        lambda a, b: name_key(a) == name_key(b),
        lambda a, b: _label(a) is not None and _label(a) == _label(b),
        lambda a, b: own[a] and own[a] == other[b],
        lambda a, b: _is_part(a, b) or _is_part(b, a),
    )
    for test in tests:
        free = set(known) - set(matches.values())
        pairs = [(a, b) for a in names if a not in matches for b in free if test(a, b) and not _contradict(a, b)]
        firsts, seconds = Counter(a for a, _ in pairs), Counter(b for _, b in pairs)
        matches |= {a: b for a, b in pairs if firsts[a] == seconds[b] == 1}
    return matches


def listed(names: Sequence[str]) -> str:
    """Names for a message."""
    return ", ".join(names[:16]) + (f" and {len(names) - 16} more" if len(names) > 16 else "")


@functools.lru_cache(_CACHED_NAMES)
def _label(name: str) -> str | int | None:
    """The letter after "cam" or "camera", a name that is one letter, or else the camera's number."""
    for before, word in itertools.pairwise(("cam",) * (len(name) == 1) + name_words(name)):
        if before in ("cam", "camera") and isinstance(word, str) and len(word) == 1:
            return word
    return camera_number(name)


def _contradict(first: str, second: str) -> bool:
    """Whether two names say different cameras, as `cam1_take2` and `cam2` do, or places, as `left_1` and `right_1`."""
    words = [set(name_words(name)) for name in (first, second)]
    places, labels = [_PLACES & each for each in words], {_label(first), _label(second)} - {None}
    labelled = all(each & {"cam", "camera"} for each in words)
    return name_key(first) != name_key(second) and (
        (all(places) and places[0] != places[1]) or (labelled and len(labels) > 1)
    )


def _differences(names: Sequence[str]) -> dict[str, Words]:
    """Each name without the words that all begin and end with."""
    words = [name_words(name) for name in names]
    for _ in range(2):
        shared = len(list(itertools.takewhile(lambda column: len(set(column)) == 1, zip(*words, strict=False))))
        words = [each[shared:][::-1] for each in words]
    return dict(zip(names, words, strict=True))


def _is_part(part: str, whole: str) -> bool:
    """A small number alone is no part: it may be a date's or a trial's."""
    inner, outer = name_words(part), name_words(whole)
    telling = any(isinstance(word, str) or word > 9999 for word in inner)
    return telling and any(outer[start : start + len(inner)] == inner for start in range(len(outer)))


def by_camera(values: Mapping[str, Value], names: Sequence[str], origin: str) -> dict[str, Value]:
    """`values` under the cameras' own names. `origin` says where they came from, should one name no camera."""
    matches = match_names(list(values), names)
    for name in values:
        if name not in matches:
            raise MocapError(f"{origin} names '{name}', which is not one of the cameras. {suggest(name, names)}")
    return {matches[name]: value for name, value in values.items()}
