"""A digest of what an object does, the same in every run of a script: it tells one sweep from another.

A pickle would not do. It holds line numbers, caches and random states, and names a user's function without its code.
"""

import copyreg
import dataclasses
import dis
import functools
import hashlib
import io
import math
import sys
import threading
import types
from collections.abc import Iterator, MappingView
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from ..._results.base import Result
from ...claims._law import Law, definition_of
from .libraries import edition, is_library

_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range)
# These hold no part of a model.
_INERT = (io.IOBase, type(threading.Lock()), type(threading.RLock()))
_SLOTS = (types.MemberDescriptorType, types.GetSetDescriptorType)
# With these, code can reach a variable that it does not name.
_READS_ANY_ATTRIBUTE = {"getattr", "vars", "__dict__", "attrgetter", "getmembers"}
_READS_ANY_VARIABLE = {"globals", "eval", "exec", "import_module", "__import__"}


class Fingerprint(NamedTuple):
    digest: str
    is_complete: bool  # If not, some part could not be read, and equal digests do not prove equal work.


def fingerprint(thing: Any) -> Fingerprint:
    reader = _Reader()
    try:
        digest = reader.digest(thing) + reader.digest_of_modules()
    except RecursionError:
        return Fingerprint("", False)
    return Fingerprint(hashlib.sha256(digest).hexdigest(), reader.is_complete)


class _Reader:
    """One walk through an object and all that it refers to."""

    def __init__(self) -> None:
        self.is_complete = True
        self.names: set[str] = set()  # all that the user's code mentions
        self.modules: list[types.ModuleType] = []  # the user's own
        self.known: dict[int, tuple[Any, bytes]] = {}  # The object is kept, so that no other gets its id.
        self.depths: dict[int, int] = {}  # of the objects now being read
        self.outermost = math.inf  # the least depth to which a cycle has led back

    def digest(self, thing: Any) -> bytes:
        if type(thing) in _PLAIN or isinstance(thing, np.dtype):
            return _hashed(ascii(thing).encode())
        if id(thing) in self.known:
            return self.known[id(thing)][1]
        depth = len(self.depths)
        if id(thing) in self.depths:
            self.outermost = min(self.outermost, self.depths[id(thing)])
            return _hashed(b"cycle %d" % (depth - self.depths[id(thing)]))
        self.depths[id(thing)], before, self.outermost = depth, self.outermost, math.inf
        digest = _hashed(type(thing).__name__.encode(), *map(self.digest, self._contents(thing)))
        del self.depths[id(thing)]
        if self.outermost >= depth:  # Otherwise the digest depends on the way by which the walk came here.
            self.known[id(thing)] = thing, digest
        self.outermost = min(before, self.outermost)
        return digest

    def digest_of_modules(self) -> bytes:
        """The variables of the user's modules that any code mentions. Reading one may bring up more code."""
        digests: dict[tuple[int, str], bytes] = {}
        while unread := [key for key in self._module_variables() if key not in digests]:
            for index, name in unread:
                digests[index, name] = self.digest((index, name, vars(self.modules[index])[name]))
        return b"".join(digests.values())

    def _module_variables(self) -> Iterator[tuple[int, str]]:
        takes_all = bool(self.names & _READS_ANY_ATTRIBUTE)
        for index, module in enumerate(self.modules):
            for name in sorted(vars(module)):
                if not name.startswith("__") and (takes_all or name in self.names):
                    yield index, name

    def _contents(self, thing: Any) -> list[Any]:
        if type(thing) in (list, tuple):
            return list(thing)
        if type(thing) in (dict, types.MappingProxyType):
            return list(thing.items())
        if type(thing) in (np.ndarray, np.memmap, memoryview) or isinstance(thing, np.generic):
            return _of_array(np.asarray(thing))
        match thing:
            case set() | frozenset():
                return sorted(map(self.digest, thing))
            case MappingView():
                return list(thing)  # type: ignore[call-overload]
            case types.ModuleType():
                return self._of_module(thing)
            case types.CodeType():
                return self._of_code(thing)
            case types.FunctionType():
                return _of_function(thing)
            case types.MethodType():
                return [thing.__func__, thing.__self__]
            case property():
                return [thing.fget]
            case functools.cached_property():
                return [thing.func]
            case np.vectorize():
                return [thing.pyfunc, thing.otypes, thing.excluded, thing.signature]
            case type():
                return _of_class(thing)
        return self._of_instance(thing)

    def _of_module(self, module: types.ModuleType) -> list[Any]:
        if is_library(module.__name__):
            return [module.__name__, edition(module.__name__)]
        if module not in self.modules:
            self.modules.append(module)
        return [self.modules.index(module)]

    def _of_code(self, code: types.CodeType) -> list[Any]:
        self.names.update(code.co_names)
        self.is_complete &= _READS_ANY_VARIABLE.isdisjoint(code.co_names)
        arguments = code.co_argcount, code.co_kwonlyargcount, code.co_varnames
        return [code.co_code, code.co_consts, code.co_names, code.co_exceptiontable, arguments]

    def _of_instance(self, thing: Any) -> list[Any]:
        kind = type(thing)
        if isinstance(thing, _INERT):
            return []
        if isinstance(thing, Law):
            return [kind, definition_of(thing)]
        if isinstance(thing, Result):
            return [vars(thing)["_function"], thing.info, *vars(thing)["_regimes"].items()]
        if any(base.__module__.startswith("scipy.stats") for base in kind.__mro__) and hasattr(thing, "support"):
            return [kind, _scipy_state(thing)]
        if dataclasses.is_dataclass(thing) and is_library(kind.__module__):
            # Without the defaults, so that a model keeps its digest when a release gives it another argument.
            fields = ((field.name, getattr(thing, field.name), field.default) for field in dataclasses.fields(thing))
            return [kind, *((name, x) for name, x, default in fields if not _is_default(x, default))]
        if is_library(kind.__module__) and callable(thing) and hasattr(thing, "__wrapped__"):
            return [kind, thing.__wrapped__]  # a cached or compiled function, or a static method
        if isinstance(thing, classmethod):
            return [thing.__func__]
        if isinstance(thing, np.ufunc):
            self.is_complete &= "O" * thing.nin + "->" + "O" * thing.nout not in thing.types[:1]  # from frompyfunc
            return [thing.__name__]
        try:
            return [kind, *_recipe(thing)]
        except Exception:  # such as a connection to a database
            self.is_complete = False
            return [kind]


def _hashed(*parts: bytes) -> bytes:
    return hashlib.sha256(b"".join(parts)).digest()


def _is_default(value: Any, default: Any) -> bool:
    return type(value) is type(default) and isinstance(value, _PLAIN) and value == default


def _of_array(array: np.ndarray) -> list[Any]:
    if array.dtype.kind in "biufcmM" and array.dtype.char not in "gG":
        return [array.dtype, array.shape, _hashed(array.tobytes())]
    # The bytes of the others hold addresses or padding.
    return [array.dtype, array.shape, (array.astype(str) if array.dtype.char in "gG" else array).tolist()]


def _is_importable(thing: Any, module_name: str | None) -> bool:
    """Whether its name stands for it, which is not so for what a library makes on demand."""
    if not is_library(module_name):
        return False
    return "<" not in thing.__qualname__ and (
        module_name == "builtins" or hasattr(sys.modules[str(module_name)], thing.__qualname__.partition(".")[0])
    )


def _of_class(kind: type) -> list[Any]:
    is_compiled = not any(isinstance(x, types.FunctionType) for x in vars(kind).values())
    if _is_importable(kind, kind.__module__) or (is_compiled and kind.__flags__ & 1 << 8):  # an immutable type
        return [kind.__module__.partition(".")[0], kind.__qualname__, edition(kind.__module__)]

    def matters(name: str, member: Any) -> bool:
        """Python's own entries hold line numbers and caches, and differ between its versions."""
        if name.startswith("__") and name.endswith("__"):
            return isinstance(member, types.FunctionType | staticmethod | classmethod) and "annotate" not in name
        return name != "_abc_impl" and not isinstance(member, _SLOTS)

    return [kind.__name__, kind.__bases__, {name: x for name, x in sorted(vars(kind).items()) if matters(name, x)}]


def _of_function(function: types.FunctionType) -> list[Any]:
    # A decorator may give a function another's name and module, but not another's code and globals.
    code, scope = function.__code__, function.__globals__
    home = scope.get("__name__")
    closure = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # not yet assigned
            closure.append(cell.cell_contents)
    bound = [function.__defaults__, function.__kwdefaults__, closure]
    if is_library(home):
        name = [str(home).partition(".")[0], code.co_qualname, edition(str(home))]
        if _is_importable(function, function.__module__) and function.__module__ == home:
            return [*name, function.__qualname__]
        return [*name, code.co_code, code.co_names, code.co_consts if "<lambda>" in code.co_name else None, bound]
    used = {name: scope[name] for name in sorted(_global_names(code)) if name in scope}
    return [code, bound, used, list(_imports(code, scope)), vars(function)]


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _nested(inner)


def _global_names(code: types.CodeType) -> set[str]:
    steps = (step for part in _nested(code) for step in dis.get_instructions(part))
    return {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME", "LOAD_FROM_DICT_OR_GLOBALS")}


def _imports(code: types.CodeType, scope: dict[str, Any]) -> Iterator[types.ModuleType]:
    """The modules that a function imports in its body. They are imported now, to be read before its first call."""
    for part in _nested(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for level, names, step in zip(steps, steps[1:], steps[2:], strict=False):
            if step.opname == "IMPORT_NAME":
                with suppress(ImportError):
                    yield __import__(step.argval, scope, None, names.argval, level.argval)


def _without_cached_properties(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    names = (name for name in state if not isinstance(getattr(kind, name, None), functools.cached_property))
    return {name: state[name] for name in sorted(names)}


def _scipy_state(law: Any) -> dict[str, Any]:
    """SciPy's laws carry the global random state, and those of the new kind remember what they were asked."""
    state = _without_cached_properties(type(law), vars(law))
    caches = [name for name in state if name.endswith("_cache")] if hasattr(law, "reset_cache") else []
    return {name: x for name, x in state.items() if name not in ("_random_state", "__doc__", *caches)}


def _recipe(thing: Any) -> list[Any]:
    """What a pickle would rebuild the object from."""
    reduce = copyreg.dispatch_table.get(type(thing))
    recipe = reduce(thing) if reduce else thing.__reduce_ex__(4)
    if isinstance(recipe, str):
        return [getattr(thing, "__module__", None), recipe]
    parts: list[Any] = [list(part) if isinstance(part, Iterator) else part for part in recipe]
    if len(parts) > 2 and isinstance(parts[2], dict) and parts[2].keys() == getattr(thing, "__dict__", {}).keys():
        parts[2] = _without_cached_properties(type(thing), parts[2]) or None
    return parts
