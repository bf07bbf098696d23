"""The decorators behind every compiled loop: cached on disk, mostly free of the GIL, announced once."""

import functools
import gc
import hashlib
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import typeof
from numba.core import config, event, types
from numba.core.caching import FunctionCache
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel this widens any integer to 64 bits, which `int` does not; the type checker sees a plain int.
int64 = cast(Callable[[Any], int], np.int64)

# Everything in fastmath except "no NaN" and "no infinity": kernels use both as markers.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS = {"nopython": True, "nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
_MOST_REMEMBERED = 64
_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from (mocap_ros[\w.]*) import", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile `function` on first use. Other kernels may call it."""
    return _compile(function)


def inline_kernel(function: Function) -> Function:
    """A small kernel that takes arrays and is called in a hot loop, where a call would cost more than its body."""
    return _compile(function, forceinline=True, _nrt=False)


def loop_kernel(function: Function) -> Function:
    """A kernel that allocates and returns no arrays, so that its slices need no reference counting."""
    return _compile(function, _nrt=False)


def brief_kernel(function: Function) -> Function:
    """A `loop_kernel` of some microseconds. It keeps the GIL, since to get it back would often take longer."""
    return _compile(function, _nrt=False, nogil=False)


class TypeMemory:
    """For kernels that are given the same tuples of arrays again and again, which Numba would examine at each call."""

    def __init__(self) -> None:
        self._types: dict[int, tuple[Any, Any]] = {}  # by id, with the tuple itself so that the id stays its own
        self._entries: dict[tuple[Any, ...], Callable[..., Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return TypeMemory, ()  # ids mean nothing to a copy

    def bind(self, function: Function) -> Function:
        """The kernel, called through this memory."""
        return cast(Function, functools.partial(self._call, function)) if isinstance(function, _Kernel) else function

    def _call(self, function: Any, *arguments: Any) -> Any:
        entry = self._entries.get(key := (function, *map(_kind_of, arguments)))
        if entry is None:
            if len(self._types) > _MOST_REMEMBERED:
                self._types, self._entries = {}, {}
            entry = self._entries[key] = function.compile(tuple(map(self._type_of, arguments)))
        return entry(*arguments)

    def _type_of(self, value: Any) -> Any:
        if not isinstance(value, tuple):
            return typeof(value)
        if id(value) not in self._types:
            self._types[id(value)] = value, typeof(value)
        return self._types[id(value)][1]


def _kind_of(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.dtype, value.ndim, value.flags.num
    return id(value) if isinstance(value, tuple) else type(value)


class _Callee(CPUDispatcher):
    """A kernel as other kernels call it: without the glue for Python, which takes longer to compile than most loops."""

    def get_call_template(self, args: Any, kws: Any) -> Any:
        # Numba would compile a copy for each constant argument. LLVM folds constants when it inlines anyway.
        return super().get_call_template(tuple(map(types.unliteral, args)), kws)  # type: ignore[no-untyped-call]


class _Kernel(CPUDispatcher):
    """A kernel as Python calls it. Its machine code includes all that it calls, so only it is cached."""

    _cache: Any

    @functools.cached_property
    def _callee(self) -> _Callee:
        return _Callee(self.py_func, {}, self.targetoptions | {"no_cpython_wrapper": True})

    @property
    def _numba_type_(self) -> Any:
        return types.Dispatcher(self._callee)  # type: ignore[no-untyped-call]

    def compile(self, signature: Any) -> Any:
        if not isinstance(self._cache, _Cache):  # most kernels never get here, and need not look for their folder
            self._cache = _Cache(self.py_func)
        return super().compile(signature)  # type: ignore[no-untyped-call]


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        # Numba only watches a kernel's own file, and would keep stale copies of the kernels that it calls.
        index = self._cache_file
        index._source_stamp = (index._source_stamp, _imported_kernels_digest(function.__module__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that it can compile, and SciPy for it. Machine code needs only its allocator.
        rtsys.initialize(context)  # type: ignore[no-untyped-call]
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)  # type: ignore[no-untyped-call]


def _compile(function: Function, **options: Any) -> Function:
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    return cast(Function, _Kernel(function, {}, _OPTIONS | options))


@functools.cache
def _kernel_source(module: str) -> str:
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    source = path.read_text(encoding="utf-8") if path.is_file() else ""
    return source if "kernel\ndef " in source else ""


@functools.cache
def _imported_kernels_digest(module: str) -> str:
    source = _kernel_source(module)
    parts = [source, *(_imported_kernels_digest(name) for name in _IMPORT.findall(source))]
    return hashlib.sha256("".join(parts).encode()).hexdigest() if source else ""


class _CompilationWatch(event.Listener):
    """Announces the first compilation, and spares each the garbage collector, which would find little."""

    def __init__(self) -> None:
        self._announced = self._collecting = False
        self._depth = 0  # one thread compiles at a time

    def on_start(self, started: event.Event) -> None:
        if not _is_ours(started):
            return
        if not self._announced:
            self._announced = True
            logging.getLogger(__name__).info("Compiling kernels for this CPU. This happens once, then they are cached.")
        if not self._depth:
            self._collecting = gc.isenabled()
            gc.disable()
        self._depth += 1

    def on_end(self, ended: event.Event) -> None:
        if _is_ours(ended):
            self._depth -= 1
            if not self._depth and self._collecting:
                gc.enable()


def _is_ours(compilation: event.Event) -> bool:
    return isinstance(compilation.data["dispatcher"], _Kernel | _Callee)


event.register("numba:compile", _CompilationWatch())
