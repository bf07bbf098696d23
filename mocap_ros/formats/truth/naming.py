"""Which of a file's labels stands for which joint: the common skeleton namings, and the user's mapping file."""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from mocap_ros._text import read_yaml
from mocap_ros.body.joints import JOINT_NAMES
from mocap_ros.errors import MocapError, suggest
from mocap_ros.formats.table import plain

MAPPING_VERSION = 1
SIDES = ("left", "right")
Mapping = dict[str, list[str]]  # a joint is the mean of these labels' points

# Centres that a marker model has worked out. Plug-in Gait's bones run from their far end (O) to their near end (P).
CENTRES = {
    "shoulder": ("sjc", "shoulderjc", "hup"),
    "elbow": ("ejc", "elbowjc", "huo"),
    "wrist": ("wjc", "wristjc", "rao"),
    "hip": ("hjc", "hipjc", "fep"),
    "knee": ("kjc", "kneejc", "feo"),
    "ankle": ("ajc", "anklejc", "tio"),
}
# A bone begins at the joint above it. The first name found counts: beside an "arm", a "shoulder" is the collar
# bone. A label serves once, and knees choose first: "leg" is the shank, unless there is a "shin".
BONES = {
    "wrist": ("wrist", "hand"),
    "elbow": ("elbow", "forearm", "lowerarm", "lowarm", "farm", "radius"),
    "shoulder": ("upperarm", "uparm", "uarm", "humerus", "arm", "shldr", "shoulder"),
    "ankle": ("ankle", "foot"),
    "knee": ("knee", "shin", "calf", "lowerleg", "lowleg", "shank", "tibia", "leg"),
    "hip": ("upleg", "upperleg", "thigh", "femur", "hip", "leg"),
}


class Labels:
    """Looks up a file's labels under any spelling, and remembers which were used."""

    def __init__(self, labels: Sequence[str]) -> None:
        self.labels = list(labels)
        self.used: set[int] = set()
        # What several labels begin or end with, like "Character1_" or "_study", names the body and not its parts.
        words = [re.split(r"[ _.-]+", label) for label in labels]
        first, last = (_shared_word([each[end] for each in words if len(each) > 1], len(labels)) for end in (0, -1))
        self._columns: dict[str, int] = {}
        for column, label in enumerate(labels):
            self._columns.setdefault(plain(label), column)
        for column, each in enumerate(words):
            short = plain("".join(each[each[0] == first : len(each) - (each[-1] == last)]))
            for key in (short, re.sub(r"^mixamorig\d*|^p(?=left|right)|(position|pos)$", "", short)):
                self._columns.setdefault(key, column)

    def find(self, names: Sequence[str], side: str = "", unused: bool = False) -> int | None:
        """The column of the first of `names` that is there, with its side before or after it or in place of "*"."""
        for name in names:
            patterns = [name] if "*" in name or not side else [f"*{name}", f"{name}*"]
            for key in (pattern.replace("*", word) for pattern in patterns for word in (side, side[:1])):
                column = self._columns.get(key)
                if column is not None and not (unused and column in self.used):
                    return column
        return None

    def exact(self, label: str) -> int | None:
        """The column with this very label, but for case; failing that, for any spelling."""
        same = (column for column, own in enumerate(self.labels) if own.lower() == label.lower())
        return next(same, self._columns.get(plain(label)))


def _shared_word(words: list[str], labels: int) -> str | None:
    """The commonest word that is no side, if all labels have it, or more than any one limb has."""
    counts = Counter(word for word in words if plain(word) not in ("l", "r", "lat", "med", "lateral", "medial", *SIDES))
    return next((word for word, count in counts.most_common(1) if count >= max(2, min(labels, 6))), None)


def read_mapping(path: Path | str) -> Mapping:
    """A YAML file of `joint: label` or `joint: [label, label]` lines. An empty value leaves a joint out."""
    document = read_yaml(path)
    if not isinstance(document, dict):
        raise MocapError(f"{path} is not a mapping. Write lines like 'left_knee: [LKNE, LKNM]'.")
    joints, mapping = {plain(name): name for name in JOINT_NAMES}, {}
    for key, value in document.items():
        labels = [] if value is None else value if isinstance(value, list) else [value]
        if plain(str(key)) == "version":
            if str(value) not in (f"{MAPPING_VERSION}", f"{MAPPING_VERSION}.0"):
                raise MocapError(f"{path} is not of version {MAPPING_VERSION}. Correct that line, or update mocap_ros.")
        elif plain(str(key)) not in joints:
            raise MocapError(f"{path}: there is no joint '{key}'. {suggest(str(key), JOINT_NAMES)}")
        elif not all(isinstance(label, str | int) and not isinstance(label, bool) for label in labels):
            raise MocapError(f"{path}: '{key}' must name a label or a list of labels. Put them in quotes.")
        else:
            mapping[joints[plain(str(key))]] = [str(label) for label in labels]
    return mapping
