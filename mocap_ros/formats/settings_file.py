"""Settings as YAML: one mapping for each section."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import asdict, fields, replace
from pathlib import Path
from typing import Any

import yaml

from mocap_ros._text import read_yaml, write_text
from mocap_ros.errors import MocapError, suggest
from mocap_ros.settings import Settings

FORMAT_VERSION = 1
_DEFAULTS = Settings()


def read_settings(path: Path | str) -> Settings:
    """The defaults, with whatever the file changes."""
    mapping = read_yaml(path)
    try:
        return settings_from_mapping({} if mapping is None else mapping)
    except MocapError as error:
        raise MocapError(f"{path}: {error}") from None


def write_settings(path: Path | str, settings: Settings) -> None:
    """Write every setting, so that `read_settings` gives the same again whatever the defaults become."""
    document = {"version": FORMAT_VERSION, **asdict(settings)}
    write_text(path, yaml.safe_dump(document, sort_keys=False, allow_unicode=True))


def settings_from_mapping(mapping: Mapping[str, Any], base: Settings = _DEFAULTS) -> Settings:
    """`base` with the changes of {section: {name: value}} or {"section.name": value}, in any letter case."""
    known = asdict(base)
    changes: dict[str, dict[str, Any]] = {}
    for section, name, value in _entries(mapping, known):
        if name not in known[section]:
            everywhere = [f"{other}.{setting}" for other in known for setting in known[other]]
            elsewhere = [full for full in everywhere if full.endswith(f".{name}")]
            advice = f"Did you mean '{elsewhere[0]}'?" if elsewhere else suggest(name, known[section])
            raise MocapError(f"There is no setting '{name}' in the section '{section}'. {advice}")
        if name in changes.setdefault(section, {}):
            raise MocapError(f"The setting '{section}.{name}' is given twice. Keep one.")
        changes[section][name] = "" if value is None and isinstance(known[section][name], str) else value
    return replace(base, **{name: _changed(getattr(base, name), name, values) for name, values in changes.items()})


def _entries(mapping: Any, known: dict[str, dict[str, Any]]) -> Iterator[tuple[str, str, Any]]:
    if not isinstance(mapping, Mapping):
        raise MocapError(f"Settings are sections ({', '.join(known)}), each with indented lines of 'name: value'.")
    for key, value in mapping.items():
        section, _, name = _plain(key).partition(".")
        if section == "version" and not name:
            if str(value).strip() not in (f"{FORMAT_VERSION}", f"{FORMAT_VERSION}.0"):
                raise MocapError(f"These settings have version {value}, not {FORMAT_VERSION}. Update mocap_ros.")
        elif section not in known:
            homes = [other for other in known if section in known[other]]
            advice = f"Put it under '{homes[0]}:', indented." if homes else suggest(section, known)
            raise MocapError(f"There is no section of settings '{section}'. {advice}")
        elif name:
            yield section, name, value
        elif isinstance(value, Mapping):
            yield from ((section, _plain(inner), item) for inner, item in value.items())
        elif value is not None:
            raise MocapError(f"The section '{section}' is {value!r}. Give it indented lines of 'name: value'.")


def _plain(key: Any) -> str:
    return re.sub(r"[\s-]+", "_", str(key).strip().lower())


def _changed(section: Any, section_name: str, values: dict[str, Any]) -> Any:
    try:
        typed = {
            declared.name: _as_typed(values[declared.name], declared.default, declared.metadata["spec"].choices)
            for declared in fields(section)
            if declared.name in values
        }
        return replace(section, **typed)
    except MocapError as error:
        raise MocapError(f"In the section '{section_name}': {error}") from None


def _as_typed(value: Any, default: Any, choices: tuple[str, ...] = ()) -> Any:
    """A value as people type it, in the type of the setting. What does not fit is left for the section to refuse."""
    if isinstance(default, tuple):
        if isinstance(value, str) and ";" in value:
            value = value.split(";")
        items = value if isinstance(value, list | tuple) else [] if value is None else [value]
        if any(isinstance(item, str) and re.fullmatch(r"0\d+", item) for item in items):
            raise MocapError(f"{items} looks like numbers split at decimal commas. Write decimal points.")
        return [_as_typed(item, 0.0) for item in items]
    if isinstance(default, str):
        if isinstance(value, Mapping):  # by camera
            lists = {key: item if isinstance(item, list) else [item] for key, item in value.items()}
            return ", ".join(f"{key}={' '.join(map(str, items))}" for key, items in lists.items())
        if isinstance(value, list) and not choices:
            return ", ".join(map(str, value))
        word = {True: "on", False: "off"}[value] if isinstance(value, bool) else str(value).strip().lower()
        return next((choice for choice in choices if choice.lower() == word), value)
    if isinstance(value, str):
        word = value.strip().lower().replace("\u2212", "-")
        if isinstance(default, bool):
            return {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}.get(word, value)
        if re.fullmatch(r"[-+]?[1-9]\d{0,2},\d{3}", word):
            raise MocapError(f"'{value}' can be read in two ways. Write a decimal point, and no thousands separator.")
        try:
            value = float(word.replace(",", "."))
        except ValueError:
            return value
    return int(value) if type(default) is int and isinstance(value, float) and value.is_integer() else value
