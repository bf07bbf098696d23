"""Which reader a calibration file needs, judged by its content; and folders with a file for each camera."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

from mocap_ros import _text as text
from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import anipose, datasets, kalibr, opencv, optical, plain
from mocap_ros.formats.calibration.content import Calibration, plain_keys
from mocap_ros.rig.framing import calibrated_size
from mocap_ros.rig.names import name_key

MAX_CAMERAS_IN_FILE = 1024

_SUFFIXES = (".toml", ".yaml", ".yml", ".json", ".xml", ".xcp", ".ini", ".cal", ".txt", ".csv", ".p")
_PAIR = re.compile(r"(?i)intri|extri")
_FORMATS = (
    "Anipose, Pose2Sim, FreeMoCap or Caliscope TOML, a ROS camera file, Kalibr, OpenCV FileStorage, EasyMocap, "
    "Qualisys, Vicon, Panoptic or Shelf JSON, .cal, 3x4 matrices or DLT coefficients"
)


class _NoCalibration(MocapError):
    """The file is something else altogether, which in a folder is no fault."""


def load_calibration(path: Path | str) -> Calibration:
    """All that a calibration says: a file, or a folder with EasyMocap's pair or a file for each camera."""
    path = Path(path)
    calibration = _read_folder(path) if path.is_dir() else _read_file(path)
    names = Counter(entry.name for entry in calibration.entries)
    if len(calibration.entries) > MAX_CAMERAS_IN_FILE:
        raise MocapError(f"{path} has more than {MAX_CAMERAS_IN_FILE} cameras, the limit. Remove those not in use.")
    for name, count in names.items():
        if count > 1:
            raise MocapError(f"{path} has {count} cameras named {name!r}. Give each a name of its own.")
        if not name or re.search(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", name):
            raise MocapError(f"{path} has a camera named {name!r}. Give it a name of printable characters.")
    entries = (replace(e, size=calibrated_size(e.name, e.matrix, e.size)) if e.size else e for e in calibration.entries)
    return replace(calibration, entries=tuple(entries))


def _read_file(path: Path) -> Calibration:
    if path.suffix.lower() in (".pickle", ".pkl", ".npy", ".npz", ".mat"):
        opencap = "Pose2Sim converts OpenCap's calibration to a TOML. " * (path.suffix.lower() in (".pickle", ".pkl"))
        raise MocapError(f"{path} is a binary dump, which is never loaded. {opencap}Save it as one of: {_FORMATS}.")
    content = text.read_text(path, text.MAX_DOCUMENT_BYTES)
    try:
        calibration = _parse(content, path)
    except MocapError as error:
        raise error if str(error).startswith(str(path)) else MocapError(f"{path}: {error}") from None
    if calibration is None or not calibration.entries:
        raise _NoCalibration(f"{path} holds no camera calibration in a known format. Give {_FORMATS}.")
    return calibration


def _parse(content: str, path: Path) -> Calibration | None:
    start, suffix = content.lstrip(), path.suffix.lower()
    if start.startswith("<") or suffix in (".xml", ".xcp"):
        root = text.parse_xml(content, path)
        reader = {"calibration": optical.read_qualisys, "cameras": optical.read_vicon}.get(root.tag.lower())
        return reader(root, path) if reader else _from_document(opencv.storage_mapping(root), path)
    if re.search(r"(?im)^[ \t]*camera matrix[ \t]*$", content) and "[image]" in content.lower():
        return opencv.read_single(opencv.ini_mapping(content), path)
    if suffix == ".json" or start.startswith("{"):
        return _from_document(text.parse_json(content, path), path)
    if suffix not in (".yaml", ".yml"):
        if suffix == ".toml" or re.search(r"(?im)^[ \t]*matrix[ \t]*=", content):
            return anipose.read_tables(text.parse_toml(content, path), path)
        if len(content) < text.MAX_YAML_BYTES and (rows := plain.number_rows(content)) and not _has_keys(content):
            return plain.read_numbers(rows, path)
        if suffix == ".cal":
            raise MocapError("It has words among its numbers, or no numbers. Give one number on each line.")
        if not _has_keys(content):
            return None
    return _from_document(text.parse_yaml(content, path), path)


def _has_keys(content: str) -> bool:
    return len(re.findall(r"(?m)^[ \t]*\w+:[ \t]+[-\[\d!]", content)) > 1


def _from_document(document: Any, path: Path) -> Calibration | None:
    top = plain_keys(document)
    if "cameras" in top:
        document, top = top["cameras"], plain_keys(top["cameras"])
    if isinstance(document, list):
        return datasets.read_list(document, path) if all(isinstance(item, dict) for item in document) else None
    inner = [plain_keys(value) for value in top.values()]
    if any("cameramodel" in table and "intrinsics" in table for table in inner):
        return kalibr.read_chain(document, path)
    if "names" in top:
        return opencv.read_easymocap([document, *_other_half(path)], path)
    if any(f"{key}2" in top for key in opencv.MATRIX_KEYS):
        return opencv.read_stereo(document, path)
    if set(opencv.MATRIX_KEYS) & set(top):
        return opencv.read_single(document, path)
    if any({"fx", "p", *opencv.MATRIX_KEYS} & set(table) for table in inner):
        return datasets.read_named(document, path)
    return None


def _other_half(path: Path) -> list[dict[str, Any]]:
    """Of EasyMocap's intri.yml and extri.yml."""
    pattern = _PAIR.sub("*", path.name.lower())
    others = [other for other in sorted(path.parent.iterdir()) if _PAIR.sub("*", other.name.lower()) == pattern]
    documents = [text.read_yaml(other) for other in others if other.name.lower() != path.name.lower()]
    return [document for document in documents if isinstance(document, dict)]


def _read_folder(folder: Path) -> Calibration:
    files = _candidates(folder)
    nested = not files  # cam1/config.xml, cam2/config.xml
    if nested:
        files = [file for inner in sorted(folder.iterdir()) if inner.is_dir() for file in _candidates(inner)]
    if len(files) > MAX_CAMERAS_IN_FILE:
        raise MocapError(f"{folder} has more than {MAX_CAMERAS_IN_FILE} files, the limit. Name the calibration's own.")
    parts: list[Calibration] = []
    for file in sorted(files, key=lambda file: name_key(str(file))):
        if parts and parts[-1].format_name == "EasyMocap" and _PAIR.search(file.name):
            continue
        try:
            parts.append(_read_file(file))
        except _NoCalibration:
            continue
    if not parts:
        raise MocapError(f"{folder} holds no calibration. Give a file or folder of {_FORMATS}.")
    if len(parts) == 1:
        return parts[0]
    if any(len(part.entries) > 1 for part in parts) or len({part.format_name for part in parts}) > 1:
        names = ", ".join(part.path.name for part in parts[:8])
        raise MocapError(f"{folder} holds several calibrations ({names}). Name one of them.")
    # Calibrators give every camera the same name, so the file's own is the one to go by.
    entries = []
    for part in parts:
        (entry,) = part.entries
        name = text.from_system(part.path.parent.name if nested else part.path.stem if entry.aliases else entry.name)
        entries.append(replace(entry, name=name, aliases=(entry.name, *entry.aliases)))
    return Calibration(folder, parts[0].format_name, tuple(entries), parts[0].unit)


def _candidates(folder: Path) -> list[Path]:
    return [
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _SUFFIXES and not path.name.lower().startswith((".", "readme")) and path.is_file()
    ]
