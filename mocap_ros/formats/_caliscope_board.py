"""The ChArUco board of a Caliscope project."""

from pathlib import Path

from mocap_ros._text import read_toml
from mocap_ros.errors import MocapError
from mocap_ros.rig.calibrate.board import DEFAULT_DICTIONARY, DEFAULT_MARKER_SHARE, Board

_UNITS_M = {"inch": 0.0254, "cm": 0.01}


def read_board(path: Path, square_m: float | None = None) -> Board:
    """The board of a `charuco.toml`, or of the table `charuco` in a `config.toml`. `square_m` overrules its size."""
    document = read_toml(path)
    table = document.get("charuco", document)
    try:
        columns, rows = int(table["columns"]), int(table["rows"])
        if square_m is None:
            square_m = float(table.get("square_size_override_cm") or 0) / 100
            # Without a measured square, the board fills its page.
            square_m = square_m or _UNITS_M[table["units"]] * min(
                table["board_width"] / columns, table["board_height"] / rows
            )
        dictionary = str(table.get("dictionary") or DEFAULT_DICTIONARY).lower().removeprefix("dict_")
        share, inverted = float(table.get("aruco_scale", DEFAULT_MARKER_SHARE)), table.get("inverted") is True
    except (KeyError, TypeError, ValueError, ArithmeticError):
        raise MocapError(
            f"{path} does not give a board's columns, rows and square_size_override_cm as numbers. "
            "Give Caliscope's charuco.toml, or the counts and size, as in --charuco 7x5 --square-mm 110."
        ) from None
    return Board(columns - 1, rows - 1, square_m, dictionary, share, inverted)
