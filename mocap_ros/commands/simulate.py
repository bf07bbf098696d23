"""`mocap-ros simulate`: a take from the virtual rig."""

import argparse
from dataclasses import fields
from pathlib import Path

from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import read_calibration
from mocap_ros.rig.world import build_rig
from mocap_ros.settings.input import InputSettings
from mocap_ros.simulation.scene import MAX_PEOPLE, MOTIONS, PROPS, Scene
from mocap_ros.simulation.take import write_take


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the command's flags. Those of the scene are stored under its fields' names, and only when given."""
    parser.add_argument("--out", metavar="DIR", type=Path, required=True, help="a new or empty folder for the take")
    parser.add_argument("--bag", action="store_true", help="also write the take as a ROS 2 bag, DIR/bag")
    parser.add_argument("--no-masks", dest="masks", action="store_false", help="leave out the exact masks")
    parser.add_argument("--no-background", dest="background", action="store_false", help="leave out the empty scene")

    add = parser.add_argument_group("the scene", argument_default=argparse.SUPPRESS).add_argument
    add("--seed", type=int, metavar="N", help=f"chooses the room, the people and their routes (default: {Scene.seed})")
    add("--duration", dest="duration_s", type=float, metavar="SECONDS", help=f"(default: {Scene.duration_s:g})")
    add("--props", type=_names, metavar="NAMES", help=f"any of {','.join(PROPS)}")
    add("--light-changes", action="store_true", help="drifting daylight and camera gains, and a switched lamp")

    add = parser.add_argument_group("the people", argument_default=argparse.SUPPRESS).add_argument
    add("--people", type=int, metavar="N", help=f"0 to {MAX_PEOPLE} (default: {Scene.people})")
    add("--motion", type=_names, metavar="NAMES", help=f"one, or one each, of {','.join(MOTIONS)} (default: mixed)")
    add("--no-start-pose", dest="start_pose", action="store_false", help="begin in the middle of the motion")
    add("--come-and-go", action="store_true", help="the last person enters, leaves and returns")
    add("--stature", dest="stature_m", type=float, metavar="METRES", help="1.1 to 2.1 (default: by the seed)")
    add("--build", type=float, metavar="B", help="0 (thin) to 1 (heavy) (default: by the seed)")
    add("--looseness", type=float, metavar="L", help="of the clothes, 0 to 1 (default: by the seed)")
    add("--facing", dest="facing_deg", type=float, metavar="DEGREES", help="at first, from +x (default: by the seed)")

    add = parser.add_argument_group("the cameras", argument_default=argparse.SUPPRESS).add_argument
    add("--calibration", type=Path, metavar="FILE", default=None, help="film with these cameras instead of a ring")
    add("--cameras", type=int, metavar="N", help=f"in the ring, 1 to 64 (default: {Scene.cameras})")
    add("--size", type=_size, metavar="WxH", help="of the ring's images (default: {}x{})".format(*Scene.size))
    add("--fisheye", action="store_true", help="a closer ring, with fisheye lenses")
    add(
        "--drive", dest="drive_m_s", type=float, metavar="M/S", help="no ring, but a base that drives past; gives a bag"
    )
    add("--fps", dest="frame_rate_hz", type=float, metavar="HZ", help=f"1 to 1000 (default: {Scene.frame_rate_hz:g})")
    add("--noise", type=float, metavar="LEVELS", help=f"standard deviation, in grey levels (default: {Scene.noise:g})")


def run(arguments: argparse.Namespace) -> None:
    """Write the take."""
    options = {field.name: getattr(arguments, field.name) for field in fields(Scene) if field.name in arguments}
    if arguments.calibration:
        if clashing := [name for name in ("cameras", "size", "fisheye") if name in options]:
            raise MocapError(f"{arguments.calibration} already gives the cameras. Leave out --{clashing[0]}.")
        options["cameras"] = build_rig(read_calibration(arguments.calibration), InputSettings())[0].cameras
    virtual = write_take(arguments.out, Scene(**options), arguments.masks, arguments.background, arguments.bag)
    print(f"Wrote {virtual.frame_count} frames from each of {len(virtual.rig.cameras)} cameras to {arguments.out}")


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip().lower() for name in text.split(",") if name.strip())


def _size(text: str) -> tuple[int, int]:
    try:
        width, height = map(int, text.lower().split("x"))
    except ValueError:
        raise argparse.ArgumentTypeError(f"'{text}' is not a width and height, such as 640x480") from None
    return width, height
