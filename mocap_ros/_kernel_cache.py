"""Compiled kernels on disk, each under a fingerprint of all the code and constants that went into it."""

import functools
import hashlib
import logging
import os
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# These decide how every kernel is compiled, in ways that no kernel's own names lead to.
_COMPILER_FILES = ("compiled.py", "_simd.py")


def folder() -> Path:
    """Where kernels are kept."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return Path(chosen, "mocap_ros")
    return Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"), "mocap_ros", "kernels")


def read(name: str) -> bytes | None:
    """What was written under this name; None if it is missing or damaged."""
    try:
        stored = (folder() / name).read_bytes()
    except OSError:
        return None
    return stored[4:] if stored[:4] == zlib.crc32(stored[4:]).to_bytes(4, "big") else None


def write(name: str, content: bytes) -> None:
    """Store a kernel. Processes may do so side by side, and a folder that cannot be written only costs time."""
    partial = None
    try:
        folder().mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile(dir=folder(), delete=False) as file:
            partial = Path(file.name)
            file.write(zlib.crc32(content).to_bytes(4, "big") + content)
        partial.chmod(0o644)
        partial.replace(folder() / name)
    except OSError as error:
        if partial:
            with suppress(OSError):
                partial.unlink()
        _warn_once(folder(), error.strerror)


@functools.cache
def _warn_once(place: Path, reason: str | None) -> None:
    logging.getLogger(__name__).warning(
        "%s cannot be written (%s), so every start compiles the kernels again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written.",
        place,
        reason,
    )


def fingerprint(*values: Any) -> str:
    """A digest that changes with these values, and for a kernel with every kernel and constant that it names."""
    return hashlib.sha256(repr([_compiler(), *map(_describe, values)]).encode()).hexdigest()[:32]


@functools.cache
def _compiler() -> str:
    sources = b"".join(Path(__file__).with_name(name).read_bytes() for name in _COMPILER_FILES)
    return f"{hashlib.sha256(sources).hexdigest()} {sys.version_info[:2]} {np.__version__}"


def _describe(value: Any) -> Any:
    if isinstance(getattr(value, "py_func", None), FunctionType):
        return _describe_kernel(value)
    if isinstance(value, np.ndarray):
        return value.dtype.descr, value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple | list):
        return getattr(value, "_fields", None), [_describe(each) for each in value]
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _describe(value.co_consts)
    if isinstance(value, ModuleType):
        return value.__name__
    if callable(value):
        name = getattr(value, "__module__", None), getattr(value, "__name__", type(value).__name__)
        return name, getattr(value, "_fields", None), getattr(value, "_field_defaults", None)
    return repr(value)


@functools.cache
def _describe_kernel(kernel: Any) -> str:
    function = kernel.py_func
    options = {key: sorted(each) if isinstance(each, set) else each for key, each in kernel.targetoptions.items()}
    closure = [cell.cell_contents for cell in function.__closure__ or ()]
    named = _named_values(function.__globals__, sorted(set(_names(function.__code__))))
    parts = function.__module__, function.__code__, function.__defaults__, closure, list(named), sorted(options.items())
    return hashlib.sha256(repr(_describe(parts)).encode()).hexdigest()


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _named_values(namespace: dict[str, Any], names: list[str]) -> Iterator[tuple[str, Any]]:
    """The globals of these names, and the attributes of these names of our own modules among them."""
    for name in names:
        if name in namespace:
            value = namespace[name]
            yield name, value
            if isinstance(value, ModuleType) and value.__name__.startswith(f"{__package__}."):
                yield from ((each, vars(value)[each]) for each in names if each in vars(value))
