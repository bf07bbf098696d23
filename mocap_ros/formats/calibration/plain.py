"""Files of bare numbers: 3x4 projection matrices, and the `.cal` of HumanEva and Brown's body tracker."""

import re
from pathlib import Path

import numpy as np

from mocap_ros.arrays import Array
from mocap_ros.errors import MocapError
from mocap_ros.formats.calibration import content
from mocap_ros.formats.calibration.content import Calibration, Entry

_NUMBER = re.compile(r"[-+\u2212]?(\d+([.,]\d*)?|[.,]\d+)([eE][-+]?\d+)?")
_CAL_LENGTHS = (22, 25)


def number_rows(text: str) -> list[list[str]] | None:
    """The lines of numbers, without comments and titles. None if words follow numbers within a matrix."""
    lines = [re.sub(r"[\[\]()\"']", " ", re.split(r"#|%|//", line)[0]).strip(",; \t") for line in text.splitlines()]
    words = [[word.strip(",") for word in re.split(r"[;\s]+", line) if word.strip(",")] for line in lines]
    numeric = [word for row in words for word in row if not re.search(r"[^-+\d.,eE]", word)]
    commas_separate = any(word.count(",") > 1 or "." in word for word in numeric)
    rows: list[list[str]] = []
    count = 0
    for row in words:
        row = [part for word in row for part in word.split(",") if part] if commas_separate else row
        if all(_NUMBER.fullmatch(word) for word in row):
            rows += [row] if row else []
            count += len(row)
        elif count % 12 and count % 11 and count not in _CAL_LENGTHS:
            return None
    return rows or None


def read_numbers(rows: list[list[str]], path: Path) -> Calibration:
    """One `.cal`, or the projection matrices or DLT coefficients of one or more cameras."""
    values = content.numbers(rows, "The file")
    name = path.name.split(".")[0] if path.name.lower().endswith(".pmat.cal") else path.stem
    if (coefficients := _dlt_coefficients(rows, values, path)) is not None:
        return Calibration(path, "DLT coefficients", _dlt_entries(coefficients, name))
    if len(values) in _CAL_LENGTHS:
        return Calibration(path, "HumanEva .cal", (_cal_entry(values, name),), "mm")
    if len(values) % 12 or any(len(row) not in (1, 4, 12) for row in rows):
        raise MocapError(
            f"It holds {len(values)} numbers in {len(rows)} rows. Give three rows of four for each camera's "
            "projection matrix, a column of 11 DLT coefficients for each, or the 25 numbers of a .cal file."
        )
    entries = []
    for index, flat in enumerate(values.reshape(-1, 12), 1):
        own = name if len(values) == 12 else f"cam{index:02d}"
        matrix, rotation, translation = split_projection(flat, own)
        entries.append(Entry(own, matrix, np.zeros(4), None, rotation, translation))
    return Calibration(path, "3x4 projection matrices", tuple(entries))


def _dlt_coefficients(rows: list[list[str]], values: Array, path: Path) -> Array | None:
    """(cameras, 11), from a column or a row for each camera. A twelfth coefficient is 1."""
    if len(set(map(len, rows))) > 1:
        return None
    table = values.reshape(len(rows), -1)
    if len(table) == 12 and table.shape[1] > 1 and (table[-1] == 1).all():
        return table[:11].T
    if len(table) == 11 and (table.shape[1] != 12 or "dlt" in path.name.lower()):
        return table.T
    return table if table.shape[1] == 11 else None


def _dlt_entries(coefficients: Array, name: str) -> tuple[Entry, ...]:
    """The origin is in front of the cameras, so a negative determinant means that rows are counted from the bottom."""
    projections = np.pad(coefficients, ((0, 0), (0, 1)), constant_values=1).reshape(-1, 3, 4)
    rows_up = bool((np.linalg.det(projections[:, :, :3]) < 0).all())
    sign, entries = -1 if rows_up else 1, []
    for index, projection in enumerate(projections, 1):
        own = name if len(projections) == 1 else f"cam{index:02d}"
        matrix, rotation, translation = split_projection(projection * [[1], [sign], [1]], own)
        matrix[1, 2] *= sign
        entries.append(Entry(own, matrix, np.zeros(4), None, rotation, translation, rows_up=rows_up))
    return tuple(entries)


def _cal_entry(values: Array, name: str) -> Entry:
    """fc, cc, alpha_c, kc, Rc_ext by rows and Tc_ext, of Bouguet's toolbox. omc_ext, which follows, repeats Rc_ext."""
    fx, fy, cx, cy, alpha = values[:5]
    rotation = content.rotation_matrix(values[10:19].tolist(), name)
    return Entry(name, content.pinhole_matrix(fx, fy, cx, cy, alpha * fx), values[5:10], None, rotation, values[19:22])


def split_projection(flat: Array, name: str) -> tuple[Array, Array, Array]:
    """K, R and t of a projection matrix K [R | t], whatever its scale and sign."""
    projection = flat.reshape(3, 4)
    if np.linalg.matrix_rank(projection[:, :3]) < 3:
        raise MocapError(f"The projection matrix of '{name}' is singular. Give that of a perspective camera.")
    projection = projection / np.abs(projection[:, :3]).max()
    projection = projection * np.sign(np.linalg.det(projection[:, :3]))
    orthogonal, triangle = np.linalg.qr(projection[::-1, :3].T)
    signs = np.sign(np.diag(triangle))[::-1]
    matrix, rotation = triangle.T[::-1, ::-1] * signs, signs[:, None] * orthogonal.T[::-1]
    if matrix[0, 0] < 10 * matrix[2, 2]:
        raise MocapError(f"The matrix of '{name}' has no focal length in pixels. Give K [R | t], not [R | t].")
    return matrix / matrix[2, 2], rotation, np.linalg.solve(matrix, projection[:, 3])
