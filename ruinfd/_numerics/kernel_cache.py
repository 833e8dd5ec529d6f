"""Compiled kernels on disk. Whatever is wrong with the cache costs a compilation, and nothing else.

Numba's own cache passes on errors of reading and writing, runs machine code without checking it, and does not notice
a change to a helper in another file. Here Numba still chooses the folder and serialises the code. Each signature has
one file, with no index that could point at another, and the file starts with a digest of its code and of its source.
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
from numba.core import caching, serialize
from numba.core.runtime import rtsys

from .._version import __version__

_DIGEST_BYTES = hashlib.sha256().digest_size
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
        elif _is_compiled(value) and value.__wrapped__ not in seen:
            yield from _ingredients(value, seen)


class _CheckedFiles:
    """The files of one kernel. A key is Numba's description of a signature and a processor."""

    def __init__(self, folder: str, dispatcher: Any) -> None:
        self._folder, self._name = Path(folder), dispatcher.__name__
        self._owner = dispatcher.py_func.__module__, sys.implementation.cache_tag, numba.__version__
        self._source = b"".join([__version__.encode(), *_ingredients(dispatcher, set())])

    def _path(self, key: Any) -> Path:
        # The last part of a key is a hash of the bytecode. Without it, an edited kernel takes its old file's place.
        variant = hashlib.sha256(repr((self._owner, key[:2])).encode()).hexdigest()[:16]
        return self._folder / f"{self._name}-{variant}.nbc"

    def _digest(self, content: bytes) -> bytes:
        return hashlib.sha256(self._source + content).digest()

    def load(self, key: Any) -> Any:
        whole = self._path(key).read_bytes()
        digest, content = whole[:_DIGEST_BYTES], whole[_DIGEST_BYTES:]
        if digest != self._digest(content):
            return None
        stored_key, data = pickle.loads(content)
        return data if stored_key == key else None

    def save(self, key: Any, data: Any) -> None:
        path, content = self._path(key), serialize.dumps((key, data))
        draft = path.with_suffix(f".{secrets.token_hex(4)}")
        try:
            draft.write_bytes(self._digest(content) + content)
            os.replace(draft, path)
        finally:
            draft.unlink(missing_ok=True)


@functools.cache
def _announce_once() -> None:
    notice = "ruinfd: compiling numerical kernels for this machine (some seconds, once for each kind of problem)"
    with suppress(AttributeError, OSError, ValueError):  # The stream may be absent, full or closed.
        sys.stderr.write(notice + "\n")


class KernelCache(caching.NullCache):
    """What a dispatcher asks before and after it compiles. It holds Numba's compiler lock at both times."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    @functools.cached_property
    def _on_disk(self) -> Any:
        """Made at the first call, when all helpers are defined. Raises if no folder is writable."""
        cache: Any = caching.FunctionCache(self._dispatcher.py_func)
        cache._cache_file = _CheckedFiles(cache.cache_path, self._dispatcher)
        return cache

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        with suppress(Exception):
            # Numba's `load_overload` first imports all that a compiler needs. Loading needs only the runtime.
            rtsys.initialize(target_context)
            if (compiled := self._on_disk._load_overload(sig, target_context)) is not None:
                return compiled
        _announce_once()
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        with suppress(Exception):
            self._on_disk.save_overload(sig, cres)
