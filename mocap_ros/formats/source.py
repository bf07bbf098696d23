"""SOURCE on the command line: a take or a bag, checked and brought into the product's world."""

import argparse
from collections.abc import Sequence
from pathlib import Path

from mocap_ros._text import from_system
from mocap_ros.errors import MocapError
from mocap_ros.formats.recording import Recording
from mocap_ros.formats.settings_file import read_settings
from mocap_ros.formats.take import is_take, open_take
from mocap_ros.settings import Settings

_DEFAULTS = Settings()


def open_recording(
    path: Path | str,
    settings: Settings = _DEFAULTS,
    calibration: Path | str | None = None,
    cameras: Sequence[str] | None = None,
    masks: bool = False,
) -> Recording:
    """A take or a bag. `calibration` replaces its own, `cameras` chooses by name, and `masks` reads its masks."""
    path = Path(path)
    if not path.exists():
        raise MocapError(f"{path} does not exist. Give the folder of a take, or a bag.")
    if is_take(path):
        return open_take(path, settings.input, calibration, cameras, masks)
    from mocap_ros.formats import bag  # slow to import, and takes do without

    if not bag.is_bag(path):
        raise MocapError(f"{path} is neither a bag nor a take. Give a folder with a video for each camera, or a bag.")
    return bag.open_bag(path, settings=settings, calibration=calibration, cameras=cameras, masks=masks)


def add_source_arguments(parser: argparse.ArgumentParser, source_help: str = "a take's folder, or a bag") -> None:
    """Declare SOURCE, --calibration, --cameras, --masks and --config."""
    parser.add_argument("source", metavar="SOURCE", type=Path, help=source_help)
    parser.add_argument("--calibration", metavar="FILE", type=Path, help="a calibration in place of the source's own")
    parser.add_argument("--cameras", metavar="A,B", type=camera_names, help="use only these cameras")
    parser.add_argument("--masks", action="store_true", help="read the source's silhouettes, not its videos")
    parser.add_argument("--config", metavar="FILE", type=Path, help="a YAML file of settings")


def settings_from_arguments(arguments: argparse.Namespace) -> Settings:
    """The settings of --config."""
    return read_settings(arguments.config) if arguments.config else _DEFAULTS


def recording_from_arguments(arguments: argparse.Namespace) -> tuple[Recording, Settings]:
    """What the arguments of `add_source_arguments` name."""
    settings = settings_from_arguments(arguments)
    recording = open_recording(arguments.source, settings, arguments.calibration, arguments.cameras, arguments.masks)
    return recording, settings


def camera_names(text: str) -> list[str]:
    """The value of --cameras."""
    names = [name.strip() for name in from_system(text).replace(";", ",").split(",") if name.strip()]
    if not names:
        raise argparse.ArgumentTypeError("name at least one camera, as in cam01,cam03")
    return names
