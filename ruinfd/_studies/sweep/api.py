"""Sweeps: one question, asked of a model at every combination of some parameters."""

from __future__ import annotations

import dataclasses
import itertools
import math
import numbers
import operator
import re
import sys
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._base import limits as _limits
from ..._base import progress as _progress
from ..._base.errors import number_array, number_list, suggestion, too_large, whole_number
from ..._base.types import Array, PathLike
from ..._base.unwatched import warns_of_unwatched
from ..._models import Model, depends_on_time
from ..._problem.tolerance import Tolerance
from ..._questions.ruin import ruin_at_times, ruin_probability, surface_at_times
from ..._results.curve import Curve
from ..._results.estimate import Estimate
from ..._results.surface import Surface
from ..._results.sweep import Sweep
from ...claims._density import function_name
from ...claims._scipy import as_law
from .checkpoints import SCHEME, Checkpoints, check_agreement, stored_sweep
from .fingerprint import fingerprint
from .release_1 import release_1_digest
from .workers import Batch, cores, on_cluster, on_this_machine

_RESERVED = ("u", "p", "t", "value", "error", "status", "failures")
_FEW_HORIZONS = 100  # about as many solves as the surface of a model that depends on time takes


@dataclasses.dataclass(frozen=True)
class _Job:
    model: Any
    parameters: dict[str, list[Any]]
    question: dict[str, Array]  # u or p, then t; each a number or a list
    tolerance: dict[str, Any]

    @warns_of_unwatched
    def __call__(self, point: int) -> Array | str:
        index = np.unravel_index(point, [len(values) for values in self.parameters.values()])
        chosen = {name: values[i] for (name, values), i in zip(self.parameters.items(), index, strict=True)}
        quiet = _progress.QUIET.set(True)
        try:
            made = self.model(**chosen) if callable(self.model) else _varied(self.model, chosen)
            shape = sum((axis.shape for axis in self.question.values()), ())
            answer = np.array(self._answer(made), float)
            if answer.shape != (2, *shape) or np.isnan(answer).any():
                raise ValueError(f"the answer {answer[0]!r:.60} must have one number for each u; give the sweep its u")
            return answer
        except Exception as fault:
            if isinstance(fault.__cause__, KeyboardInterrupt):  # as Numba reports it
                raise fault.__cause__ from None
            return f"{type(fault).__name__}: {fault}"
        finally:
            _progress.QUIET.reset(quiet)

    def _answer(self, made: Any) -> tuple[Any, Any]:
        if isinstance(made, Estimate):
            return made
        at = dict(self.question)
        if not at.keys() & {"u", "p"}:
            raise TypeError("give u or p, or let the function return an Estimate")
        if not isinstance(made, Curve | Surface):
            if "t" in at and depends_on_time(made) and 1 < np.unique(at["t"]).size <= _FEW_HORIZONS:
                return self._by_horizon(made)
            made = (
                ruin_at_times(made, at["t"], **self.tolerance)
                if "t" in at
                else ruin_probability(made, **self.tolerance)
            )
        elif isinstance(made, Surface) != ("t" in at):
            raise TypeError("a Surface needs times t, and a Curve takes none, even one that has a horizon")
        first, *times = at.values()
        first = first.reshape(first.shape + (1,) * sum(t.ndim for t in times))
        methods = (made, made.error) if "u" in at else (made.capital, made.capital_error)
        if isinstance(made, Curve):  # Any times are all its horizon.
            first, times = np.broadcast_arrays(first, *times)[0], []
        return methods[0](first, *times), methods[1](first, *times)

    def _by_horizon(self, model: Model) -> tuple[Array, Array]:
        """A solve for each time. No curve has the horizon 0, so that is read from the shortest surface."""
        times, places = np.unique(self.question["t"], return_inverse=True)
        answers = []
        for time in times:
            single = dataclasses.replace(self, question={**self.question, "t": np.array(time)})
            made = model if time > 0 else surface_at_times(model, float(times[1]), times[:2], **self.tolerance)
            answers.append(single._answer(made))
        values, errors = np.stack(answers, axis=-1)[..., places]
        return values, errors


def _require_times(model: Any, values: dict[str, list[Any]]) -> None:
    """Judged by the first point, since the parameters may add or remove what depends on time."""
    is_dated = False
    with suppress(ValueError, TypeError):  # A faulty point is reported with the others.
        is_dated = depends_on_time(_varied(model, {name: each[0] for name, each in values.items()}))
    if is_dated:
        raise ValueError("this model depends on time, so it needs a horizon: give the sweep one or more times t")


def _varied(model: Any, changes: dict[str, Any]) -> Model:
    """`model` with other arguments. A premium replaces a loading, waits a claim rate, and the other way round."""
    if hasattr(model, "loading") and changes.keys() & {"premium", "loading"}:
        changes = {"premium": None, "loading": None, **changes}
    if "waits" in changes or "claim_rate" in changes:
        defaults = {field.name: field.default for field in dataclasses.fields(model)}
        if model.waits is not None or changes.get("waits") is not None:
            changes = {"claim_rate": defaults["claim_rate"], "waits": None, **changes}
    return dataclasses.replace(model, **changes)


def sweep(
    model: Model | Callable[..., Any],
    parameters: Mapping[str, Any],
    *,
    u: ArrayLike | None = None,
    p: ArrayLike | None = None,
    t: ArrayLike | None = None,
    path: PathLike | None = None,
    rtol: float | None = None,
    atol: float | None = None,
    workers: int | None = None,
    client: Any = None,
    progress: bool | None = None,
) -> Sweep:
    """Probabilities of ruin, or capitals, at every combination of some parameters.

    Parameters
    ----------
    model : model or callable
        A model, whose arguments of the parameters' names are replaced. Or a function that takes the parameters by
        name, and returns a model, a `Curve`, a `Surface` or an `Estimate`. So `dividends` and the other questions
        are swept by a function that asks them.
    parameters : dict
        For each name its values: a list, or a dictionary from labels to values.
    u, p : array_like, optional
        The surpluses at which to give the probability of ruin, or the probabilities for which to give the capital.
        Give one of the two, unless the function returns an `Estimate`.
    t : array_like, optional
        Times, for ruin in finite time. The tolerance is paid for only from the first of them on.
    path : str or path, optional
        An HDF5 file that is written as the sweep goes. The same call again solves only what is missing or failed.
    rtol, atol : float, optional
        The tolerances of each solve.
    workers : int, optional
        How many processes work; by default one for each core. Inside a `multiprocessing` pool it is always one.
    client : distributed.Client, optional
        A Dask cluster to work on instead.
    progress : bool, optional
        Whether to show a bar. By default there is one on a terminal.

    Returns
    -------
    Sweep
        `values` and `errors` have an axis for each parameter, then for a list of u or p, then for a list of t.

    Raises
    ------
    ValueError
        If `path` holds other work. The file is left as it was.

    Warns
    -----
    UserWarning
        If points fail. They are NaN, and `failures` has their messages.

    Examples
    --------
    >>> import ruinfd as rf
    >>> model = rf.RiskModel(loading=0.25, claim_rate=1, claims=rf.claims.Exponential(mean=1))
    >>> rf.sweep(model, {"loading": [0.25, 1.0]}, u=[0, 5], workers=1).values.round(4)
    array([[0.8   , 0.2943],
           [0.5   , 0.041 ]])
    """
    values, axes = _axes(model, parameters, math.prod(map(_least_length, (u, p, t))))
    Tolerance.of(rtol, atol)
    question = {name: number_array(name, at) for name, at in (("u", u), ("p", p), ("t", t)) if at is not None}
    if (u is not None and p is not None) or (u is None and p is None and not callable(model)):
        raise ValueError("give either u, for probabilities of ruin, or p, for capitals")
    if t is None and not callable(model):
        _require_times(model, values)
    grid = tuple(labels.size for labels in axes.values())
    for name, at in question.items():
        labels = number_list(name, at)
        if at.ndim:
            axes[name] = labels
    shape = tuple(labels.size for labels in axes.values())
    _check_size(math.prod(shape))
    if client is not None and workers is not None:
        raise ValueError("give either workers or a client, not both")
    count = cores() if workers is None else whole_number("workers", workers, at_least=1, at_most=1024)

    job = _Job(model, values, question, {"rtol": rtol, "atol": atol})
    blank = np.full((2, *shape), np.nan)
    result = Sweep(axes=axes, values=blank[0], errors=blank[1], finished=np.zeros(grid, bool), failures={})
    unproven = None
    if path is not None:
        result, unproven = _resumed(result, job, path)

    def solve(points: list[int]) -> Iterator[Batch]:
        return on_this_machine(job, points, count) if client is None else on_cluster(job, points, client)

    if not result.finished.all():
        with _progress.progress("sweep", progress) as report:
            _complete(result, unproven, solve, path, report)
    if result.failures:
        share, first = f"{len(result.failures)} of {result.finished.size}", result._failure(min(result.failures))
        warnings.warn(f"{share} points failed and are NaN; at {first}", stacklevel=2)
    return result


def _least_length(values: Any) -> int:
    """How many values there are, as far as is known without listing them, and at least 1."""
    try:
        return 1 if isinstance(values, str) else max(operator.length_hint(values), 1)
    except OverflowError:
        return sys.maxsize


def _check_size(size: int) -> None:
    if size > _limits.SWEEP_NUMBERS:
        raise ValueError(f"the sweep has {size:,} values or more, and the limit is {_limits.SWEEP_NUMBERS:,}")


def _axes(model: Any, parameters: Any, size: int) -> tuple[dict[str, list[Any]], dict[str, Array]]:
    """Each parameter's values, and their labels. A point of the sweep has `size` values."""
    if not (isinstance(model, Model) or callable(model)):
        raise TypeError(f"model must be a model, or a function of the parameters that returns one, got {model!r:.60}")
    if not isinstance(parameters, Mapping) or not parameters:
        raise TypeError("parameters must be a dictionary from names to values, such as {'loading': [0.1, 0.2]}")
    _check_size(size * math.prod(map(_least_length, parameters.values())))
    values, axes = {}, {}
    for name, given in parameters.items():
        if not (isinstance(name, str) and name.isidentifier()) or name in _RESERVED:
            raise ValueError(f"a parameter's name must be an identifier other than {', '.join(_RESERVED)}: {name!r}")
        if not callable(model) and name not in (known := [field.name for field in dataclasses.fields(model)]):
            raise ValueError(f"{type(model).__name__} has no argument {name!r}; {suggestion(name, known)}")
        most = _limits.SWEEP_NUMBERS // size + 1  # An iterator may never end.
        if isinstance(given, str) or not np.iterable(given) or not (labels := list(itertools.islice(given, most))):
            raise ValueError(f"parameters[{name!r}] must list at least one value")
        _check_size(size := size * len(labels))
        values[name] = list(given.values()) if isinstance(given, Mapping) else labels
        is_numeric = all(isinstance(label, numbers.Real) for label in labels)
        try:
            axes[name] = np.array(labels, float) if is_numeric else np.array(list(map(_label, labels)), object)
        except OverflowError:
            raise too_large(f"a value of parameters[{name!r}]") from None
    return values, axes


def _label(value: Any) -> str:
    if hasattr(value, "support"):
        return repr(as_law("a parameter", value))
    return function_name(value) if callable(value) else re.sub(r" at 0x[0-9a-fA-F]+", "", str(value))


def _resumed(fresh: Sweep, job: _Job, path: PathLike) -> tuple[Sweep, Sweep | None]:
    """The sweep to go on with, and the stored one if no fingerprint proves that it is the same work."""
    work = fingerprint((job, fresh.axes))
    fresh = dataclasses.replace(fresh, _identity=SCHEME + work.digest)
    stored = stored_sweep(fresh, path)
    if stored is None or not work.is_complete:
        return fresh, stored
    # Release 1.0 could drop the rtol of a surface.
    may_keep_old = "t" not in job.question or job.tolerance["rtol"] is None
    if stored._identity == fresh._identity or (
        may_keep_old and stored._identity == release_1_digest((job, fresh.axes))
    ):
        return dataclasses.replace(stored, _identity=fresh._identity), None
    return fresh, stored


def _complete(
    result: Sweep,
    unproven: Sweep | None,
    solve: Callable[[list[int]], Any],
    path: PathLike | None,
    report: Callable[[float], None],
) -> None:
    """Solve what is missing. An `unproven` sweep's file is not touched until its points have come out again."""
    if unproven is not None and path is not None:
        with closing(solve(np.flatnonzero(unproven.finished).tolist())) as batches:
            for batch in batches:
                for index in _record(result, batch, report):
                    check_agreement(unproven, result, index, path)
    checkpoints = None if path is None else Checkpoints(result, path)
    if checkpoints and unproven is not None:
        checkpoints.note_progress()
    try:
        with closing(solve(np.flatnonzero(~result.finished).tolist())) as batches:
            for batch in batches:
                _record(result, batch, report)
                if checkpoints:
                    checkpoints.note_progress()
    finally:
        if checkpoints:
            checkpoints.close()


def _record(result: Sweep, batch: Batch, report: Callable[[float], None]) -> list[tuple[int, ...]]:
    """Enter the answers, and give their indices."""
    indices = [tuple(map(int, np.unravel_index(point, result.finished.shape))) for point, _ in batch]
    for index, (_, answer) in zip(indices, batch, strict=True):
        if isinstance(answer, str):
            result.failures[index] = answer
        else:
            result.values[index], result.errors[index] = answer
            result.finished[index] = True
    report((np.count_nonzero(result.finished) + len(result.failures)) / result.finished.size)
    return indices
