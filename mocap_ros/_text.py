"""The one place where bytes become text, and text becomes lists and mappings. Nothing read is ever evaluated."""

import codecs
import json
import logging
import os
import re
import sys
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import yaml

from mocap_ros.errors import MocapError

if sys.version_info >= (3, 11):
    import tomllib
else:
    import tomli as tomllib

MAX_TEXT_BYTES = 1 << 30
MAX_DOCUMENT_BYTES = 16 << 20  # TOML, JSON and XML
MAX_YAML_BYTES = 1 << 20
MAX_NESTING = 32
MAX_VALUES = 2_000_000

_log = logging.getLogger(__name__)
# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)


def read_text(path: Path | str, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text with "\\n" line ends, be it UTF-8, UTF-16, UTF-32 or, with a notice, Windows-1252."""
    path = Path(path)
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise MocapError(f"{path} {cause}. Check the path.")
        if path.stat().st_size > max_bytes:
            raise MocapError(f"{path} is larger than {max_bytes / 2**20:g} MB, the limit for its kind. Check the path.")
        content = path.read_bytes()
    except (OSError, ValueError) as error:
        raise MocapError(f"{path} cannot be read ({error}). Check the path and its permissions.") from None
    text = _decode(content, path).lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ")
    return unicodedata.normalize("NFC", text)


def from_system(name: str) -> str:
    """A file's name or an argument as it was typed, even in a locale that is not UTF-8."""
    with suppress(UnicodeError):
        name = name.encode("utf-8", "surrogateescape").decode("utf-8")
    return unicodedata.normalize("NFC", name)


def write_text(path: Path | str, text: str) -> None:
    """As `write_bytes`, in UTF-8."""
    write_bytes(path, text.encode("utf-8", "replace"))


def write_bytes(path: Path | str, content: bytes) -> None:
    """Write so that the file is either whole or as it was, even on a full disk."""
    path = Path(path)
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            partial.write_bytes(content)
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise MocapError(f"{path} cannot be written ({error.strerror}). Check the folder and its free space.") from None


def read_yaml(path: Path | str) -> Any:
    """The content of a YAML file, None if it is empty. OpenCV's dialect is understood too."""
    return parse_yaml(read_text(path, MAX_YAML_BYTES), path)


def read_toml(path: Path | str) -> dict[str, Any]:
    """The tables of a TOML file."""
    return parse_toml(read_text(path, MAX_DOCUMENT_BYTES), path)


def read_json(path: Path | str) -> Any:
    """The content of a JSON file."""
    return parse_json(read_text(path, MAX_DOCUMENT_BYTES), path)


def parse_yaml(text: str, path: Path | str) -> Any:
    """As `read_yaml`, of text already read from `path`."""
    if len(text) > MAX_YAML_BYTES:
        raise MocapError(f"{path} is larger than {MAX_YAML_BYTES >> 20} MB, the limit for YAML. Check the path.")
    text = re.sub(r"(?m)^%YAML:.*", "", text)  # OpenCV's directive is not YAML
    text = re.sub(r"(?m)(?<![ \t])[ \t]+$", "", text).expandtabs(4)
    text = re.sub(r"\[ *(?:-?\d+(?:,\d+)?, +)+-?\d+(?:,\d+)? *\]", lambda span: _without_commas(span[0], path), text)
    try:
        return _within_limits(_parsed(lambda text: yaml.load(text, _Loader), _with_points(text), path), path)
    except (yaml.YAMLError, ValueError, OverflowError, LookupError, AttributeError, TypeError) as error:
        raise _malformed(path, "YAML", error) from None


def parse_toml(text: str, path: Path | str) -> dict[str, Any]:
    """As `read_toml`, of text already read from `path`."""
    # The parser needs quadratic memory for a long dotted key.
    if re.search(rf"(?m)^[ \t\[]*(?:(?:[\w-]+|\"[^\"\n]*\"|'[^'\n]*')[ \t]*\.[ \t]*){{{MAX_NESTING}}}", text):
        raise _too_deep(path)
    try:
        return dict(_within_limits(_parsed(tomllib.loads, text, path), path))
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise _malformed(path, "TOML", error) from None


def parse_json(text: str, path: Path | str) -> Any:
    """As `read_json`, of text already read from `path`."""
    try:
        return _within_limits(
            _parsed(lambda text: json.loads(text, object_pairs_hook=_without_repeats), text, path), path
        )
    except RecursionError:
        raise _too_deep(path) from None
    except ValueError as error:
        raise _malformed(path, "JSON", error) from None


def parse_xml(text: str, path: Path | str) -> ElementTree.Element:
    """The root of XML that was read from `path`."""
    if "<!ENTITY" in text:
        raise MocapError(f"{path} declares XML entities, which are never expanded. Export it again without them.")
    try:
        # The declaration may name an encoding that the file had before an editor saved it.
        root = ElementTree.fromstring(re.sub(r"\A[^<]*(<\?xml[^>]*>)?", lambda head: "\n" * head[0].count("\n"), text))
    except (ElementTree.ParseError, ValueError) as error:
        raise _malformed(path, "XML", error) from None
    level = [root]
    for _ in range(MAX_NESTING):
        level = [child for node in level for child in node]
    if level:
        raise _too_deep(path)
    return root


def _parsed(parse: Callable[[str], Any], text: str, path: Path | str) -> Any:
    """The text parsed as it is, or failing that without the liberties that people take when they edit it."""
    try:
        return parse(text)
    except (ValueError, yaml.YAMLError):
        tidy = re.sub(r"(?m)^```\w*$", "", _with_points(text))
        tidy = re.sub(r"\A(?:[^\n=:\[{]*\n)+", lambda title: "\n" * title[0].count("\n"), tidy)
        tidy = re.sub(r"(?im)(?<=[=:]) *(true|false)(?= *[,}#]| *$)", lambda flag: flag[0].lower(), tidy)
        if tidy != text:
            with suppress(ValueError, yaml.YAMLError):
                if isinstance(document := parse(tidy), dict) and document:
                    _log.warning(
                        "%s has a title, a code fence, decimal commas or capitalised flags: read past them.", path
                    )
                    return document
        raise


def _with_points(text: str) -> str:
    """[1,5; 2] as [1.5, 2]."""
    return re.sub(
        r"\[[-+\d\s.,;eE\[\]]*",
        lambda span: re.sub(r"(?<=\d),(?=\d)", ".", span[0]).replace(";", ",") if ";" in span[0] else span[0],
        text,
    )


def _without_commas(numbers: str, path: Path | str) -> str:
    """[0,5, -0,08] as [0.5, -0.08]: whoever puts a space after some commas means something else by the others."""
    tidy = re.sub(r",(?=\d)", ".", numbers)
    if tidy != numbers:
        _log.warning("%s has decimal commas: %s is read as %s.", path, numbers[:80], tidy[:80])
    return tidy


def _decode(content: bytes, path: Path) -> str:
    encoding = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    head = content[:256]
    if encoding is None and head.count(0) > len(head) // 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        text = "\0" if encoding else content.decode("cp1252", "replace")
        if "\0" not in text:
            _log.warning("%s is not UTF-8: read as Windows-1252. If names look wrong, save it as UTF-8.", path)
    if "\0" in text:
        raise MocapError(f"{path} is not a text file, or is damaged. Check the path, or save it again as UTF-8.")
    return text


def _malformed(path: Path | str, language: str, error: Exception) -> MocapError:
    if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark is not None:
        cause = f"{error.problem}, at line {error.problem_mark.line + 1}"
    else:
        cause = " ".join(str(error).split())
    return MocapError(f"{path} is not valid {language}: {cause[:300]}. Correct it there.")


def _too_deep(path: Path | str) -> MocapError:
    return MocapError(f"{path} nests more than {MAX_NESTING} levels deep, which is the limit. Check the path.")


def _within_limits(document: Any, path: Path | str) -> Any:
    """Walk the document level by level, which also bounds what YAML aliases expand to."""
    level, count = [document], 0
    for _ in range(MAX_NESTING + 1):
        containers = [item for item in level if isinstance(item, dict | list | tuple)]
        if not containers:
            return document
        count += sum(map(len, containers))
        if count > MAX_VALUES:
            raise MocapError(f"{path} holds more than {MAX_VALUES} values, which is the limit. Check the path.")
        level = [item for group in containers for item in (group.values() if isinstance(group, dict) else group)]
    raise _too_deep(path)


def _without_repeats(pairs: list[tuple[Any, Any]]) -> dict[Any, Any]:
    mapping = {}
    for key, value in pairs:
        if key in mapping:
            raise ValueError(f"the key '{key}' is given twice")
        mapping[key] = value
    return mapping


class _Loader(yaml.SafeLoader):
    """Plain data only, with the numbers of YAML 1.2: 1e-3 is one, and 010 is not octal."""

    depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self.depth += 1
        if self.depth > MAX_NESTING + 1:
            raise ValueError(f"it nests more than {MAX_NESTING} levels deep, which is the limit")
        node = super().compose_node(parent, index)
        self.depth -= 1
        if isinstance(node, yaml.MappingNode):
            _without_repeats([(key.value, None) for key, _ in node.value if isinstance(key, yaml.ScalarNode)])
        return node

    def flatten_mapping(self, node: Any) -> None:
        super().flatten_mapping(node)
        if len(node.value) > MAX_VALUES // 20:  # merges of merges grow exponentially
            raise ValueError("its merge keys expand beyond the limit")


def _whole_number(loader: _Loader, node: Any) -> int | str:
    """Padded digits are a name (camera 01), and so is whatever only YAML 1.1 takes for a number (12:30)."""
    text = str(loader.construct_scalar(node))
    return int(text) if re.fullmatch(r"[-+]?(0|[1-9][0-9]*)", text) else text


_Loader.add_constructor("tag:yaml.org,2002:int", _whole_number)
_Loader.add_multi_constructor("tag:yaml.org,2002:opencv-", lambda loader, _, node: loader.construct_mapping(node, True))
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$|[-+]\.\d+$"), list("-+0123456789.")
)
