"""The polynomials behind curves and surfaces, as HDF5 groups."""

from __future__ import annotations

import itertools
from dataclasses import fields
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base.types import Array
from .._numerics.interpolants.adjusted import Framed, Kinked
from .._numerics.interpolants.characteristics import Characteristics, Level, Track
from .._numerics.interpolants.ends import Ended, level_from
from .._numerics.interpolants.horizons import Horizons, Stretch
from .._numerics.interpolants.mixtures import Mixed
from .._numerics.interpolants.paths import Paths
from .._numerics.interpolants.periods import Periods
from .._numerics.interpolants.piecewise import Piecewise, Tail
from .._numerics.interpolants.sheets import Sheet, Sheets
from .._numerics.interpolants.weighted import Weighted
from .hdf5 import member, read_array, write_array
from .joined import read_joined, read_shapes, rising, write_joined
from .paths import read_paths, write_paths
from .weighted import read_weighted, write_weighted

if TYPE_CHECKING:
    import h5py

_OF_A_PERIOD = ("edges", "coefficients", "errors", "tail", "points", "relative")
_SHEETS_NUMBERS = ("relative", "diffusion", "corner_error")
_CORNER_NUMBERS = {"creeping": 1.0, "tilt": 0.0}  # with what holds in a file that lacks them


def write_piecewise(group: h5py.Group, function: Piecewise) -> None:
    for field in fields(function):
        write_array(group, field.name, np.asarray(getattr(function, field.name)))


def read_piecewise(group: h5py.Group) -> Piecewise:
    edges = rising(read_array(group, "edges", None))
    coefficients = read_array(group, "coefficients", edges.size - 1, None)
    if not coefficients.size:
        raise ValueError("coefficients are missing")
    errors, tail = read_array(group, "errors", edges.size - 1), Tail(*read_array(group, "tail", 3).tolist())
    points, relative = read_array(group, "points", 3, None), read_array(group, "relative").item()
    return Piecewise(edges, coefficients, errors, tail, points, relative, _read_polygon(group))


def _has(group: h5py.Group, name: str) -> bool:
    return group.get(name, getlink=True) is not None


def _is_version_1(group: h5py.Group) -> bool:
    return int(group.file.attrs["format_version"]) == 1


def _read_or(group: h5py.Group, name: str, default: float) -> float:
    return float(read_array(group, name).item()) if int(group.file.attrs["format_version"]) >= 3 else default


def _read_polygon(group: h5py.Group) -> Array:
    if _is_version_1(group):
        return np.empty((2, 0))
    polygon = read_array(group, "polygon", 2, None)
    if polygon.size:
        rising(polygon[0])
    return polygon


def write_in_time(group: h5py.Group, function: Any) -> None:
    if isinstance(function, Weighted):
        write_weighted(group.create_group("rules"), function, write_in_time)
        return
    if isinstance(function, Ended):
        _write_ended(group, function)
        return
    if isinstance(function, Mixed):
        write_array(group, "shares", function.shares)
        for k, part in enumerate(function.parts):
            write_in_time(group.create_group(str(k)), part)
        return
    if isinstance(function, Horizons):
        _write_horizons(group.create_group("horizons"), function)
        return
    if isinstance(function, Paths):
        write_paths(group.create_group("paths"), function)
        write_array(group, "parts", 1 + (function.later is not None))
        if function.later:
            write_in_time(group.create_group("later"), function.later)
        return
    if isinstance(function, Kinked):
        write_array(group, "polygon", function.polygon)
        write_array(group, "source", function.source)
        function = function.smooth
    if isinstance(function, Framed):
        write_piecewise(group.create_group("front"), function.front)
        function = function.ahead
    if isinstance(function, Characteristics):
        _write_characteristics(group.create_group("moving"), function)
        if (function := function.later) is None:
            return
    write_array(group, "times", function.times)
    if isinstance(function, Periods):
        write_array(group, "shapes", [(*f.coefficients.shape, f.points.shape[1]) for f in function.functions])
        for name in _OF_A_PERIOD:
            write_joined(group, name, [getattr(f, name) for f in function.functions])
        return
    write_array(group, "shapes", [sheet.coefficients.shape for sheet in function.sheets])
    for name in Sheet._fields:
        write_joined(group, name, [getattr(sheet, name) for sheet in function.sheets])
    for name in (*_SHEETS_NUMBERS, *_CORNER_NUMBERS):
        write_array(group, name, getattr(function, name))


def _write_ended(group: h5py.Group, function: Ended) -> None:
    first, beyond = function.first, function.beyond
    has_table = beyond is not None and beyond.errors.size > 0
    target = [beyond.edges[0], beyond.tail.value] if beyond else [np.inf, 0.0]
    write_array(group, "ends", [function.unknown_until, *target, first is not None, has_table])
    write_in_time(group.create_group("inner"), function.inner)
    for name, part in (("first", first), ("beyond", beyond if has_table else None)):
        if part:
            write_piecewise(group.create_group(name), part)


def _read_ended(group: h5py.Group, is_discrete: bool) -> Ended:
    unknown_until, target, prize, has_first, has_table = read_array(group, "ends", 5).tolist()
    first = read_piecewise(member(group, "first")) if has_first else None
    beyond = read_piecewise(member(group, "beyond")) if has_table else level_from(target, prize)
    inner = read_in_time(member(group, "inner"), is_discrete)
    return Ended(inner, first, beyond if target < np.inf else None, unknown_until)


def _write_horizons(group: h5py.Group, function: Horizons) -> None:
    write_array(group, "times", function.times)
    write_array(group, "errors", [stretch.error for stretch in function.stretches])
    write_array(group, "shapes", [[len(stretch.curves)] for stretch in function.stretches])
    write_array(group, "relative", function.relative)
    for k, curve in enumerate(curve for stretch in function.stretches for curve in stretch.curves):
        write_piecewise(group.create_group(str(k)), curve)


def _read_horizons(group: h5py.Group) -> Horizons:
    times = rising(read_array(group, "times", None))
    ends = np.append(0, read_shapes(group, times.size - 1, 1).cumsum()).tolist()
    curves = tuple(read_piecewise(member(group, str(k))) for k in range(ends[-1]))
    errors = read_array(group, "errors", times.size - 1).tolist()
    stretches = (Stretch(curves[a:b], error) for (a, b), error in zip(itertools.pairwise(ends), errors, strict=True))
    return Horizons(times, tuple(stretches), read_array(group, "relative").item())


def _write_characteristics(group: h5py.Group, function: Characteristics) -> None:
    write_array(group, "track", function.track)
    write_array(group, "times", function.level_times)
    write_array(group, "errors", function.errors)
    write_array(group, "relative", function.relative)
    write_array(group, "weights", [level.weight for level in function.levels])
    write_array(group, "shapes", [[level.s.size] for level in function.levels])
    for name in ("s", "g"):
        write_joined(group, name, [getattr(level, name) for level in function.levels])


def read_in_time(group: h5py.Group, is_discrete: bool) -> Any:
    if _has(group, "rules"):
        return read_weighted(member(group, "rules"), lambda part: read_in_time(part, is_discrete))
    if _has(group, "inner"):
        return _read_ended(group, is_discrete)
    if _has(group, "horizons"):
        return _read_horizons(member(group, "horizons"))
    if _has(group, "paths"):
        later = read_in_time(member(group, "later"), False) if read_array(group, "parts").item() > 1 else None
        return read_paths(member(group, "paths"), later)
    if _has(group, "shares"):
        shares = read_array(group, "shares", None)
        return Mixed(tuple(read_in_time(member(group, str(k)), is_discrete) for k in range(shares.size)), shares)
    if not _has(group, "moving"):
        function = _read_on_meshes(group, is_discrete)
        if function.times[0] > 0 and not (function.diffusion or function.corner_error):
            raise ValueError("the earliest times are missing")
        if _has(group, "front"):
            return Framed(function, read_piecewise(member(group, "front")))
        return (
            Kinked(function, _read_polygon(group), _read_or(group, "source", 1.0))
            if _has(group, "polygon")
            else function
        )
    later = None if len(group) == 1 else _read_on_meshes(group, False)
    group = member(group, "moving")
    times = rising(read_array(group, "times", None))
    shapes, weights = read_shapes(group, times.size, 1), read_array(group, "weights", times.size)
    levels = map(Level, times.tolist(), weights.tolist(), *(read_joined(group, name, shapes) for name in ("s", "g")))
    track, errors = Track(*read_array(group, "track", 3, None)), read_array(group, "errors", times.size - 1)
    relative = 0.0 if _is_version_1(group) else read_array(group, "relative").item()
    return Characteristics(track, tuple(levels), times, errors, later, relative)


def _read_on_meshes(group: h5py.Group, is_discrete: bool) -> Any:
    times = rising(read_array(group, "times", None))
    shapes = read_shapes(group, times.size - 1, 3)
    cells = shapes[:, 0]
    if is_discrete:
        names, ones = _OF_A_PERIOD, np.ones_like(cells)
        layout = (cells + 1, shapes[:, :2], cells, 3 * ones, np.stack((3 * ones, shapes[:, 2]), axis=1), ones)
        parts = zip(*(read_joined(group, *size) for size in zip(names, layout, strict=True)), strict=True)
        return Periods(tuple(Piecewise(rising(x), v, e, Tail(*t.tolist()), p, r.item()) for x, v, e, t, p, r in parts))
    sizes = zip(Sheet._fields, (cells + 1, shapes, cells + 2, cells + 2), strict=True)
    sheets = tuple(Sheet(*parts) for parts in zip(*(read_joined(group, *size) for size in sizes), strict=True))
    for sheet in sheets:
        rising(sheet.edges)
    numbers = [read_array(group, name).item() for name in _SHEETS_NUMBERS]
    return Sheets(times, sheets, *numbers, *(_read_or(group, *each) for each in _CORNER_NUMBERS.items()))
