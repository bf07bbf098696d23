"""`mocap-ros calibrate --person`: footage of a walk in, calibration.toml out."""

import argparse
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path

from mocap_ros._text import write_bytes
from mocap_ros.errors import MocapError
from mocap_ros.formats.board_footage import BoardFootage
from mocap_ros.formats.calibration import write_calibration
from mocap_ros.offline._walk import report
from mocap_ros.offline._walk.solve import STATURES_M, Baseline, calibrate_by_walk
from mocap_ros.rig.camera import Camera
from mocap_ros.rig.names import by_camera
from mocap_ros.rig.timeline import delays_s
from mocap_ros.settings import Settings
from mocap_ros.vision._models import models_folder
from mocap_ros.vision._network import load_network

_log = logging.getLogger(__name__)


def check(arguments: argparse.Namespace, settings: Settings) -> None:
    """Refuse what can be refused before anybody walks."""
    if arguments.stature_m is None and not arguments.distance_m and not arguments.earlier:
        raise MocapError(
            "A walk does not tell the rig's size. Give the walker's height with --stature-m 1.78, "
            "or the distance between two cameras with --distance-m cam01,cam02=3.5."
        )
    if arguments.stature_m is not None and not STATURES_M[0] <= arguments.stature_m <= STATURES_M[1]:
        raise MocapError(f"--stature-m is {arguments.stature_m:g}. Give the height in metres, as in 1.78.")
    load_network(models_folder(settings.network.models))


def run(
    arguments: argparse.Namespace,
    settings: Settings,
    footage: BoardFootage,
    lenses: Mapping[str, Camera],
    absent: Sequence[Camera],
    out: Path,
    is_live: bool,
) -> None:
    """Calibrate and write. For a repair, `lenses` is the earlier rig, and `absent` its cameras without footage."""
    if len(footage.names) < 2:
        raise MocapError(f"A walk calibrates two cameras or more, and this is the footage of {footage.names[0]} alone.")
    baseline = _baseline(arguments.distance_m, footage.names) if arguments.distance_m else None
    network = load_network(models_folder(settings.network.models))
    walk = calibrate_by_walk(footage, network, lenses, arguments.stature_m, baseline, bool(arguments.earlier))
    cameras, given_s = [each.camera for each in walk.stations], delays_s(settings.input, footage.names)
    if repair := walk.repair:
        earlier = [lenses[name] for name in footage.names]
        cameras = [earlier[c] if c in repair.kept else repair.to_earlier.camera(new) for c, new in enumerate(cameras)]
    print(report.table(walk, cameras, given_s))
    if repair:
        print(*report.moves(repair, earlier, cameras), sep="\n")
    elif baseline:
        print(f"By that distance the walker is {walk.stature_m:.2f} m tall.")
    for line in report.advice(walk, given_s, is_live):
        _log.warning("%s", line)
    write_calibration(out, [*cameras, *absent])
    write_bytes(above := out.with_suffix(".rig.png"), report.rig_picture(walk))
    write_bytes(views := out.with_suffix(".views.jpg"), report.views_picture(walk))
    print(f"Wrote {out}. Check it in {above} and {views}.")


def _baseline(measured: tuple[list[str], float], names: list[str]) -> Baseline:
    first, second = map(names.index, by_camera(dict.fromkeys(measured[0]), names, "--distance-m"))
    return Baseline(first, second, measured[1])
