"""The reference of settings, from their declarations: `python -m mocap_ros.formats.settings_reference`.

Run in a checkout, it rewrites config/default.yaml and the tables at the end of docs/settings.md.
"""

import json
import textwrap
from collections.abc import Iterator
from dataclasses import fields
from pathlib import Path
from typing import Any

from mocap_ros._text import read_text, write_text
from mocap_ros.formats.settings_file import FORMAT_VERSION
from mocap_ros.settings import Settings
from mocap_ros.settings.schema import Spec

_COMMAND = "python -m mocap_ros.formats.settings_reference"
_MARK = f"<!-- What follows is written by `{_COMMAND}`. -->"


def generated_files(root: Path) -> dict[Path, str]:
    """What each generated file of the checkout at `root` should hold."""
    page = root / "docs" / "settings.md"
    return {root / "config" / "default.yaml": _default_yaml(), page: read_text(page).split(_MARK)[0] + _tables()}


def _sections() -> Iterator[tuple[str, list[tuple[str, Any, Spec]]]]:
    defaults = Settings()
    for section in fields(defaults):
        declared = fields(getattr(defaults, section.name))
        yield section.name, [(setting.name, setting.default, setting.metadata["spec"]) for setting in declared]


def _allowed(spec: Spec, to: str = " to ") -> str:
    low, high = ("" if bound is None else f"{bound:.15g}" for bound in (spec.low, spec.high))
    if low and high:
        return f"{low} to {high}" if low.startswith("-") else f"{low}{to}{high}"
    return f"from {low}" if low else f"up to {high}" if high else ", ".join(spec.choices)


def _default_yaml() -> str:
    lines = ["# Every setting at its default. Copy the lines to change into a file for --config."]
    lines += [f"# Written by `{_COMMAND}`.", f"version: {FORMAT_VERSION}"]
    for section, settings in _sections():
        lines += ["", f"{section}:"]
        for name, default, spec in settings:
            comment = spec.description + (f" ({_allowed(spec)})" if _allowed(spec) else "")
            lines += textwrap.wrap(comment, 110, initial_indent="  # ", subsequent_indent="  # ")
            lines.append(f"  {name}: {json.dumps(default)}")
    return "\n".join(lines) + "\n"


def _tables() -> str:
    lines = [_MARK]
    for section, settings in _sections():
        lines += ["", f"## `{section}`", "", "Setting | Default | Allowed | Meaning", "---|---|---|---"]
        for name, default, spec in settings:
            meaning = spec.description.replace("|", "\\|") + " Live." * spec.live
            lines.append(" | ".join([f"`{name}`", f"`{json.dumps(default)}`", _allowed(spec, "\N{EN DASH}"), meaning]))
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    for path, content in generated_files(Path.cwd()).items():
        write_text(path, content)
        print(f"Wrote {path}")
