"""Results in HDF5. docs/file-format.md describes the layout."""

from collections.abc import Callable
from dataclasses import asdict, fields
from typing import Any

import h5py

from .._base.types import PathLike
from .._results.base import Info
from .._results.curve import Curve
from .._results.study import ConvergenceStudy
from .._results.surface import Surface
from .._results.sweep import Sweep
from .hdf5 import member, reading, write_array, write_attributes, write_scale, writing
from .interpolants import read_in_time, read_piecewise, write_in_time, write_piecewise
from .studies import read_study, read_sweep, write_study, write_sweep


def save(result: Any, path: PathLike) -> None:
    """Write a result to an HDF5 file. If that fails or is killed, a file already at `path` stays as it was."""
    for kind, (result_type, write, _) in _KINDS.items():
        if isinstance(result, result_type):
            with writing(path, kind) as file:
                write(file, result)
            return
    raise TypeError(f"save takes a result and then a path, got {result!r:.60}")


def load(path: PathLike) -> Any:
    """The result in a file. It evaluates to the same bits as the one saved, without the model's functions."""
    with reading(path) as file:
        return _KINDS[file.attrs["kind"]][2](file)


def _read_info(file: h5py.File) -> Info:
    kinds = {str: str, bool: bool, int: int}
    values: dict[str, Any] = {"rtol": None, "atol": None} | {
        field.name: kinds.get(field.type, float)(file.attrs[field.name])  # type: ignore[arg-type]
        for field in fields(Info)
        if field.name in file.attrs or field.name not in ("rtol", "atol")
    }
    return Info(**values)


def _write_curve(file: h5py.File, curve: Curve) -> None:
    write_attributes(file, asdict(curve.info))
    nodes = curve.nodes
    u = write_scale(file, "u", nodes, "initial surplus")
    write_array(file, "value", curve(nodes), u, meaning=curve.info.quantity)
    write_array(file, "error", curve.error(nodes), u, meaning="estimated error")
    write_piecewise(file.create_group("interpolant"), curve._function)


def _read_curve(file: h5py.File) -> Curve:
    return Curve(read_piecewise(member(file, "interpolant")), _read_info(file))


def _write_surface(file: h5py.File, surface: Surface) -> None:
    write_attributes(file, asdict(surface.info))
    nodes, times = surface.nodes, surface.times
    scales = write_scale(file, "u", nodes, "initial surplus"), write_scale(file, "t", times, "time")
    write_array(file, "value", surface(nodes[:, None], times), *scales, meaning=surface.info.quantity)
    write_array(file, "error", surface.error(nodes[:, None], times), *scales, meaning="estimated error")
    write_in_time(file.create_group("interpolant"), surface._function)


def _read_surface(file: h5py.File) -> Surface:
    info = _read_info(file)
    return Surface(read_in_time(member(file, "interpolant"), info.discrete_time), info)


_KINDS: dict[str, tuple[type, Callable[..., None], Callable[[h5py.File], Any]]] = {
    "curve": (Curve, _write_curve, _read_curve),
    "surface": (Surface, _write_surface, _read_surface),
    "convergence": (ConvergenceStudy, write_study, read_study),
    "sweep": (Sweep, write_sweep, read_sweep),
}
