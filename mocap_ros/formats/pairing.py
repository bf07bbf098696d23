"""Which camera of a calibration filmed which footage, and the rig that they make."""

import logging
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import require_poses
from mocap_ros.formats.calibration.content import Calibration, Entry
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.framing import Size, fit_to_footage
from mocap_ros.rig.names import by_camera, camera_number, listed, match_names, name_key
from mocap_ros.rig.rig import Rig
from mocap_ros.rig.world import build_rig
from mocap_ros.settings.input import NUMBERS_PER_CAMERA, InputSettings

_OFF_CENTRE = 1.25
_log = logging.getLogger(__name__)


def pair_cameras(
    calibration: Calibration, names: Sequence[str], settings: InputSettings, chosen: Sequence[str] | None = None
) -> dict[str, Entry]:
    """The calibration of each footage in `names`, or of the `chosen` ones, in the calibration's counting order."""
    entries = {entry.name: entry for entry in calibration.entries}
    given = by_camera(settings.words_by_camera("pairs"), names, "input.pairs")
    if len(set(given.values())) < len(given):
        raise MocapError(f"input.pairs ('{settings.pairs}') uses a calibration twice. Give each camera its own.")
    owners = by_camera({value: name for name, value in given.items()}, list(entries), "input.pairs")
    found = _by_name(
        [name for name in names if name not in given], [entry for entry in entries.values() if entry.name not in owners]
    )
    pairs = found | {name: entry_name for entry_name, name in owners.items()}
    if chosen:
        footage_of = {entry_name: name for name, entry_name in pairs.items() if entry_name not in names}
        names = list(by_camera(dict.fromkeys(footage_of.get(name, name) for name in chosen), names, "--cameras"))
    unused = [name for name in entries if name not in pairs.values()]
    if unknown := [name for name in names if name not in pairs]:
        pairing = f"say in input.pairs ('{unknown[0]}=NAME') if it is one of those, " if unused else ""
        raise MocapError(
            f"There is no calibration for the camera {listed(unknown)}: {calibration.path} has "
            f"{listed(list(entries))}. Calibrate it, {pairing}or leave it out with --cameras."
        )
    if renamed := [f"{name} is {found[name]}" for name in names if found.get(name, name) != name]:
        _log.warning("Matched footage to the calibration's names: %s (input.pairs).", listed(renamed))
    if unused and not chosen:
        _log.warning("The calibration also has %s, without footage: left out.", listed(unused))
    return {name: entries[pairs[name]] for name in sorted(names, key=lambda name: name_key(pairs[name]))}


def rig_for_footage(
    calibration: Calibration,
    entries: Mapping[str, Entry],
    sizes: Mapping[str, Size],
    settings: InputSettings,
    tags_deg: Mapping[str, int] | None = None,
    moving: Sequence[str] = (),
) -> tuple[Rig, Array]:
    """As `build_rig`, for the result of `pair_cameras` and each footage's size and rotation tag.

    The rig's cameras bear the footage's names.
    """
    require_poses(calibration, tuple(entries.values()))
    turns, crops = (
        by_camera(settings.numbers_by_camera(name), list(entries), f"input.{name}")
        for name in ("turns_deg", "crops_px")
    )
    turns_deg = {name: int(turn) for name, (turn,) in turns.items()}

    def frame(camera: Camera) -> Camera:
        name = camera.name
        return fit_to_footage(
            camera,
            sizes[name],
            (tags_deg or {}).get(name, 0),
            turns_deg.get(name),
            crops.get(name, ()),
            entries[name].crops_centrally,
        )

    try:
        cameras, spares = [], []
        for name, entry in entries.items():
            size = sizes[name][::-1] if turns_deg.get(name, 0) % 180 else sizes[name]
            known = entry.size or name in crops
            cameras.append(replace(entry.camera(size if known else _likely_size(entry, name, size)), name=name))
        for entry in calibration.entries:
            if entry.has_pose and entry not in entries.values():
                with suppress(MocapError):  # a camera that is not used need not be valid
                    spares.append(entry.camera())
        return build_rig(cameras, settings, calibration.unit, [*cameras, *spares], frame, moving)
    except MocapError as error:
        raise MocapError(f"{calibration.path}: {error}") from None


def for_cameras(settings: InputSettings, names: Sequence[str], used: Sequence[str]) -> InputSettings:
    """The settings without what they say of those among `names` that are not `used`."""
    changes = {}
    for setting in NUMBERS_PER_CAMERA:
        words = by_camera(settings.words_by_camera(setting), names, f"input.{setting}")
        changes[setting] = ", ".join(f"{name}={value}" for name, value in words.items() if name in used)
    return replace(settings, **changes)  # type: ignore[arg-type]


def _likely_size(entry: Entry, name: str, size: Size) -> Size:
    """The calibrated size, where the file has none: the footage's, if the principal point fits that."""
    centred = entry.camera().size
    for likely in (size, size[::-1]):
        if all(1 / _OFF_CENTRE < side / own < _OFF_CENTRE for side, own in zip(centred, likely, strict=True)):
            return likely
    if not 0.85 < centred[0] * size[1] / (centred[1] * size[0]) < 1.18:
        return size  # cropped, and the principal point moved to match
    raise MocapError(
        f"The footage of {name} is {size[0]}x{size[1]}, but its principal point suggests that it was calibrated at "
        f"about {centred[0]}x{centred[1]}. Set input.crops_px to '{name}=0 0 WIDTH HEIGHT' with that size, "
        f"or to '{name}=0 0' if the calibration is of this very footage."
    )


def _by_name(names: list[str], entries: list[Entry]) -> dict[str, str]:
    known = [entry.name for entry in entries]
    pairs = match_names(names, known)
    aliases = {alias: entry.name for entry in entries for alias in entry.aliases if entry.name not in pairs.values()}
    for name, alias in match_names([name for name in names if name not in pairs], list(aliases)).items():
        if aliases[alias] not in pairs.values():
            pairs[name] = aliases[alias]
    # One side counts from 0 and the other from 1: equal numbers would pair every camera with its neighbour.
    numbered = [{camera_number(name): name for name in side} for side in (names, known)]
    for first, other in ((0, 1), (1, 0)):
        count = len(names)
        runs = set(numbered[0]) == set(range(first, first + count)) and set(numbered[1]) == set(
            range(other, other + count)
        )
        if runs and len(known) == count and not set(names) & set(known):
            return {numbered[0][first + index]: numbered[1][other + index] for index in range(count)}
    return pairs
