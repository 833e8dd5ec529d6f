"""The results that are made of several solves, as HDF5 groups."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from .._numerics.interpolants.starts import Level, Starts
from .._numerics.interpolants.weighted import Rule, Weighted
from .hdf5 import member, read_array, write_array

if TYPE_CHECKING:
    from h5py import Group

    Write = Callable[[Group, Any], None]
    Read = Callable[[Group], Any]


def _write_parts(group: Group, parts: Sequence[Any], write: Write) -> None:
    for k, part in enumerate(parts):
        write(group.create_group(str(k)), part)


def _read_parts(group: Group, count: float, read: Read) -> tuple[Any, ...]:
    return tuple(read(member(group, str(k))) for k in range(int(count)))


def write_weighted(group: Group, function: Weighted, write: Write) -> None:
    """Write a sum of surfaces, each by `write`."""

    def write_rule(own: Group, rule: Rule) -> None:
        write_array(own, "weights", [rule.weights, *rule.checks])
        _write_parts(own, rule.parts, write)

    write_array(group, "numbers", [len(function.rules), function.relative, function.doubt])
    _write_parts(group, function.rules, write_rule)


def read_weighted(group: Group, read: Read) -> Weighted:
    """Return a sum of surfaces, each by `read`."""

    def read_rule(own: Group) -> Rule:
        weights = read_array(own, "weights", None, None)
        return Rule(_read_parts(own, weights.shape[1], read), weights[0], weights[1:])

    count, relative, doubt = read_array(group, "numbers", 3).tolist()
    return Weighted(_read_parts(group, count, read_rule), relative, doubt)


def write_starts(group: Group, starts: Starts, write: Write) -> None:
    """Write the curves or surfaces for a factor's nodes, each by `write`."""

    def write_level(own: Group, level: Level) -> None:
        write_array(own, "nodes", level.nodes)
        _write_parts(own, level.functions, write)

    write_array(group, "numbers", [len(starts.levels), starts.relative, starts.lowest, *starts.likely])
    _write_parts(group, starts.levels, write_level)


def read_starts(group: Group, read: Read) -> Starts:
    """Return the curves or surfaces for a factor's nodes, each by `read`."""

    def read_level(own: Group) -> Level:
        nodes = read_array(own, "nodes", None)
        return Level(nodes, _read_parts(own, nodes.size, read))

    count, relative, lowest, low, high = read_array(group, "numbers", 5).tolist()
    return Starts(_read_parts(group, count, read_level), relative, lowest, (low, high))
