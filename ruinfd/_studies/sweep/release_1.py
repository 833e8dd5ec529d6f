"""The digest that release 1.0 stored with a sweep, for work so plain that this digest tells it from all other work.

Anything else has none here, and its stored points are solved again. That covers SciPy's laws, some of which release 1.0
mixed up or tabulated wrongly, and whatever has since changed its attributes.
"""

import dataclasses
import dis
import hashlib
import numbers
import sys
import types
from collections.abc import Iterator
from typing import Any

import numpy as np

from ..._schemes.grid import GALERKIN, Grid
from ...claims._law import Law, definition_of

_PLAIN_PACKAGES = {"ruinfd", "numpy", *sys.stdlib_module_names}
_FIELDS = {"RiskModel": 8, "JumpDiffusion": 6}  # how many release 1.0 had; later ones come after those


class _NotPlain(Exception):
    pass


def release_1_digest(thing: Any) -> str | None:
    digest = hashlib.sha256()
    try:
        for part in _parts(thing):
            digest.update(len(part).to_bytes(8) + part)
    except (_NotPlain, RecursionError, ValueError):  # The last is from a variable that is not yet assigned.
        return None
    return digest.hexdigest()


def _parts(thing: Any) -> Iterator[bytes]:
    if thing is None or isinstance(thing, numbers.Number | str | bytes | range | np.generic):
        yield repr(thing).encode(errors="replace")
    elif type(thing) is np.ndarray and thing.dtype != object:
        yield f"{thing.dtype}{thing.shape}".encode() + thing.tobytes()
    else:
        contents = _contents(thing)
        yield f"{type(thing).__qualname__} {len(contents)}".encode()
        for inner in contents:
            yield from _parts(inner)


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "ruinfd"


def _contents(thing: Any) -> list[Any]:
    kind = type(thing)
    if kind in (list, tuple, np.ndarray):
        return list(thing)
    if kind is dict:
        return list(thing.items())
    if kind is types.ModuleType and thing.__name__.partition(".")[0] in _PLAIN_PACKAGES:
        return [thing.__name__]
    if kind is types.CodeType:
        return [thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames]
    # From Python 3.14 on, release 1.0 could miss a jump in a function.
    if kind is types.FunctionType and not vars(thing) and sys.version_info < (3, 14):
        closure = [cell.cell_contents for cell in thing.__closure__ or ()]
        used = {name: thing.__globals__[name] for name in sorted(_globals(thing.__code__) & thing.__globals__.keys())}
        return [thing.__code__, thing.__defaults__, thing.__kwdefaults__, closure, used, []]
    if isinstance(thing, type) and _is_ours(thing):
        return [thing.__qualname__]
    if _is_ours(kind) and isinstance(thing, Law):
        return [kind, definition_of(thing)]
    if kind is Grid and thing.scheme == GALERKIN:  # Release 1.0 had no other scheme, and no field for it.
        return [kind, thing.cells, thing.order, thing.upper, thing.first_block, thing.steps]
    if _is_ours(kind) and dataclasses.is_dataclass(thing):
        fields, count = dataclasses.fields(thing), _FIELDS.get(kind.__name__)
        if count is None or all(getattr(thing, field.name) == field.default for field in fields[count:]):
            return [kind, *(getattr(thing, field.name) for field in fields[:count])]
    raise _NotPlain


def _globals(code: types.CodeType) -> set[str]:
    steps = list(dis.get_instructions(code))
    if any(step.opname == "IMPORT_NAME" for step in steps):
        raise _NotPlain
    own = {step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")}
    return own.union(*(_globals(inner) for inner in code.co_consts if isinstance(inner, types.CodeType)))
