"""A surface on moving nodes, as an HDF5 group."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._numerics.interpolants.arcs import TERMS, Arcs
from .._numerics.interpolants.flows import Flow
from .._numerics.interpolants.paths import Errors, Level, Paths, Route
from .hdf5 import read_array, write_array
from .joined import read_joined, read_shapes, rising, write_joined

if TYPE_CHECKING:
    import h5py


def write_paths(group: h5py.Group, function: Paths) -> None:
    """All but the surface that takes over later."""
    route, levels = function.route, function.levels
    write_array(group, "times", function.level_times)
    write_array(group, "relative", function.relative)
    write_array(group, "flow_edges", route.flow.edges)
    write_array(group, "drift", [route.flow.left, route.flow.right])
    write_array(group, "ends", [route.creeping, *([] if np.isnan(route.prize) else [route.prize])])
    write_array(group, "payout", route.payout)
    write_array(group, "table_edges", route.tables[0].edges if route.tables else route.flow.edges)
    write_array(group, "tables", np.ravel([table.coefficients for table in route.tables]))
    write_array(group, "weights", np.ravel([level.weights for level in levels]))
    error_sizes = [function.errors[(k + 1) // 2].edges.size - 1 for k in range(len(levels))]
    write_array(
        group,
        "shapes",
        [(level.x.size, size, len(route.tables)) for level, size in zip(levels, error_sizes, strict=True)],
    )
    write_array(group, "front_counts", [level.fronts.shape[1] for level in levels])
    write_joined(group, "fronts", [level.fronts for level in levels])
    write_joined(group, "x", [level.x for level in levels])
    write_joined(group, "values", [level.values for level in levels])
    write_joined(group, "error_edges", [each.edges for each in function.errors[1:]])
    write_joined(group, "errors", [each.bounds for each in function.errors[1:]])


def read_paths(group: h5py.Group, later: Any) -> Paths:
    """The surface, with the one that takes over `later`."""
    times = rising(read_array(group, "times", None))
    if times.size % 2 == 0:
        raise ValueError("a time step is missing")
    nodes, cells, tables = read_shapes(group, times.size, 3).T
    route, cells = _read_route(group, int(tables[0])), cells[2::2]
    weights = read_array(group, "weights", nodes.size * 2 * len(route.tables)).reshape(
        nodes.size, 2, -1 if route.tables else 0
    )
    values = read_joined(group, "values", [(3, count) for count in nodes])
    fronts = read_joined(group, "fronts", [(4, count) for count in read_array(group, "front_counts", nodes.size)])
    levels = map(Level, map(rising, read_joined(group, "x", nodes)), values, weights, fronts)
    errors = map(
        Errors,
        map(rising, read_joined(group, "error_edges", cells + 1)),
        read_joined(group, "errors", [(2, count) for count in cells]),
    )
    at_start = Errors(route.flow.edges[[0, -1]], np.zeros((2, 1)))
    return Paths(route, tuple(levels), times, (at_start, *errors), read_array(group, "relative").item(), later)


def _read_route(group: h5py.Group, count: int) -> Route:
    edges = rising(read_array(group, "flow_edges", None))
    flow = Flow(edges, *read_array(group, "drift", 2, edges.size - 1))
    edges = rising(read_array(group, "table_edges", None))
    coefficients = read_joined(group, "tables", np.tile([edges.size - 1, TERMS], (count, 1))) if count else []
    tables = [Arcs(edges, each) for each in coefficients]
    creeping, prize = np.append(read_array(group, "ends", None), np.nan)[:2].tolist()
    return Route(
        flow, tables, [each.integrals() for each in tables], creeping, prize, read_array(group, "payout").item()
    )
