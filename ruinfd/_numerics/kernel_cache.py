"""Compiled kernels on disk. Whatever is wrong with the cache costs a compilation, and nothing else.

Numba's own cache passes on errors of reading and writing, runs machine code without checking it, and does not notice
a change to a helper in another file. Here Numba only serialises the code. Each signature has one file, named by a
digest of all that went into it, so any number of installations can share the folder. The file starts with a checksum.
"""

import functools
import hashlib
import json
import os
import pickle
import secrets
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
import platformdirs

from .._base.interrupts import tell
from .._version import __version__

_DIGEST_BYTES = hashlib.sha256().digest_size
_NAME_DIGITS = 32  # hexadecimal: no two kernels will share a name, and paths stay short enough for Windows
# The globals whose values Numba writes into the machine code.
_CONSTANTS = (int, float, complex, str, tuple, np.generic, np.ndarray)


def _code_within(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_within(constant)


def _globals_of(function: FunctionType) -> list[Any]:
    """The values that a function may name, directly or as attributes of a module of its own package."""
    names = [name for code in _code_within(function.__code__) for name in code.co_names]
    values = [function.__globals__.get(name) for name in names]
    values += [cell.cell_contents for cell in function.__closure__ or ()]
    package = function.__module__.partition(".")[0]
    modules = [x for x in values if isinstance(x, ModuleType) and x.__name__.partition(".")[0] == package]
    return values + [vars(module).get(name) for module in modules for name in names]


def _is_compiled(value: Any) -> bool:
    """Whether this is a kernel, a helper or an intrinsic."""
    return type(value).__module__.startswith("numba.") and hasattr(value, "__wrapped__")


def _ingredients(compiled: Any, seen: set[FunctionType]) -> Iterator[bytes]:
    """The options, code and constants of a compiled function, and of all that it calls, wherever they are defined."""
    function = compiled.__wrapped__
    seen.add(function)
    yield json.dumps(getattr(compiled, "targetoptions", {}), sort_keys=True, default=sorted).encode()
    yield repr((function.__module__, function.__defaults__)).encode()
    for code in _code_within(function.__code__):
        constants = [x for x in code.co_consts if not isinstance(x, CodeType)]
        yield code.co_code + repr((code.co_names, code.co_varnames, constants)).encode()
    for value in _globals_of(function):
        if isinstance(value, _CONSTANTS):
            yield pickle.dumps(value)
        elif isinstance(value, type) and issubclass(value, tuple):
            yield repr(getattr(value, "_fields", ())).encode()
        elif _is_compiled(value) and value.__wrapped__ not in seen:
            yield from _ingredients(value, seen)


def _field_names(kind: Any) -> list[Any]:
    """The fields of the named tuples in a Numba type. Its own name leaves them out, but the code knows their order."""
    return [getattr(kind, "fields", ()), *map(_field_names, getattr(kind, "types", ()))]


def _folder() -> Path:
    """Where this release's kernels are kept. Never the package: pip would leave them behind, and so its folder."""
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
        return Path(chosen, "ruinfd", __version__)
    own = platformdirs.user_cache_path("ruinfd", appauthor=False)
    if not own.is_absolute():
        raise OSError("the user has no home folder")
    return own / __version__


@functools.cache
def _announce_once() -> None:
    tell("compiling numerical kernels for this machine (some seconds, once for each kind of problem)")


class KernelCache:
    """What a dispatcher asks before and after it compiles. It holds Numba's compiler lock at both times.

    Numba's private names are imported and used only where a fault is suppressed.
    """

    cache_path = None  # for the dispatcher's `stats`

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @functools.cached_property
    def _source(self) -> bytes:
        """Read at the first call, when all helpers are defined."""
        return b"".join(_ingredients(self._dispatcher, set()))

    def _path(self, sig: Any, codegen: Any) -> Path:
        machine = sys.implementation.cache_tag, numba.__version__, codegen.magic_tuple()
        variant = repr((machine, sig, [_field_names(kind) for kind in sig])).encode()
        name = hashlib.sha256(self._source + variant).hexdigest()[:_NAME_DIGITS]
        return _folder() / f"{self._dispatcher.__name__}-{name}.nbc"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult
            from numba.core.runtime import rtsys

            path = self._path(sig, target_context.codegen())
            whole = path.read_bytes()
            digest, content = whole[:_DIGEST_BYTES], whole[_DIGEST_BYTES:]
            if digest == _digest(path, content):
                # Numba's own cache first imports all that a compiler needs. Loading needs only the runtime.
                rtsys.initialize(target_context)
                stored_sig, parts = pickle.loads(content)
                if stored_sig == sig:
                    return CompileResult._rebuild(target_context, *parts)
        _announce_once()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            from numba.core import serialize

            if not cres.library.has_dynamic_globals:  # Their addresses hold only in this process.
                _write(self._path(sig, cres.codegen), serialize.dumps((sig, cres._reduce())))

    def flush(self) -> None:
        """Asked before a dispatcher compiles again. No file is ever stale, so none is removed."""


def _digest(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _write(path: Path, content: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{secrets.token_hex(4)}")
    try:
        draft.write_bytes(_digest(path, content) + content)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)
