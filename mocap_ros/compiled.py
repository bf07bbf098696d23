"""The decorators behind every compiled loop: cached on disk, and mostly free of the GIL.

This file and `_simd.py` hold every use of Numba's internals. `setup.py` bounds the versions that are tested.
"""

import functools
import pickle
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import parse_assembly
from numba import typeof
from numba.core import config, types
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from mocap_ros import _compilation, _kernel_cache

Function = TypeVar("Function", bound=Callable[..., Any])

# In a kernel this widens any integer to 64 bits, which `int` does not; the type checker sees a plain int.
int64 = cast(Callable[[Any], int], np.int64)

# Everything in fastmath except "no NaN" and "no infinity": kernels use both as markers.
_FAST_MATH = {"nsz", "arcp", "contract", "afn", "reassoc"}
_OPTIONS = {"nopython": True, "nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy", "no_cfunc_wrapper": True}
_MOST_REMEMBERED = 64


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
        if not isinstance(self._cache, _Cache):  # most kernels never get here, and need no fingerprint
            self._cache = _Cache(self)
        return super().compile(signature)  # type: ignore[no-untyped-call]


class _Cache(NullCache):
    """Numba's own cache watches only a kernel's file, and would miss a changed callee or constant in another."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, signature: Any, context: Any) -> Any:
        stored = _kernel_cache.read(self._name(signature, context.codegen()))
        if stored is None:
            return None
        # Numba would first import all that it can compile, and SciPy for it. Machine code needs only its allocator.
        rtsys.initialize(context)  # type: ignore[no-untyped-call]
        return CompileResult._rebuild(context, *pickle.loads(stored))  # type: ignore[no-untyped-call]

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # their addresses would mean nothing to another process
            (name, kind, (machine_code, _)), *rest = result._reduce()
            # Numba would keep the bitcode too, for kernels that link to this one. None does, and it is slow to load.
            entry = parse_assembly(f'define void @"{result.fndesc.llvm_cpython_wrapper_name}"() {{ ret void }}')
            stored = dumps(((name, kind, (machine_code, entry.as_bitcode())), *rest))  # type: ignore[no-untyped-call]
            _kernel_cache.write(self._name(signature, result.codegen), stored)

    def _name(self, signature: Any, codegen: Any) -> str:
        arguments = [_described(kind) for kind in getattr(signature, "args", signature)]
        compiler = numba.__version__, codegen.magic_tuple(), config.BOUNDSCHECK, repr(config.OPT)  # type: ignore[attr-defined]
        return f"{self._function.__name__}-{_kernel_cache.fingerprint(self._function, arguments, compiler)}"


def _described(kind: Any) -> Any:
    """A Numba type in full: its own name leaves out the fields of a named tuple."""
    if isinstance(kind, types.BaseTuple):
        return getattr(kind, "instance_class", None), [_described(member) for member in kind.types]  # type: ignore[attr-defined]
    return str(kind)


def _compile(function: Function, **options: Any) -> Function:
    if config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    return cast(Function, _Kernel(function, {}, _OPTIONS | options))


_compilation.watch((_Kernel, _Callee))
