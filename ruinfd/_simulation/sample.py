"""The paths of any model: one run, or a run for each value that was drawn of its uncertain numbers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._base.progress import progress
from .._base.types import Array
from .._models import FactorModel, Model, is_discrete, typical_of, uncertainty_of
from .chains import chains_of
from .draws import Batches
from .events import markov_part
from .meter import Meter
from .request import Request
from .simulator import SAMPLE_PATHS, Simulator
from .state import VALUE


class Sample(NamedTuple):
    """`ruin_times` and `totals` are as in a `Simulator`. `batches` is None if no number is uncertain."""

    ruin_times: Array
    totals: Array
    sample_paths: list[tuple[Array, Array]]
    request: Request
    batches: Batches | None


def sample_of(
    model: Model, u: float, horizon: float, paths: int, seed: int, steps: int, request_of: Callable[[Model], Request]
) -> Sample:
    """Return independent paths, in random order. `request_of` takes a model whose numbers are known."""
    with progress("simulating") as show:
        meter = Meter(paths, show)

        def run(member: Model, count: int, own_seed: int) -> Sample:
            fine, coarse = chains_of(member, horizon, steps) if isinstance(member, FactorModel) else (member, None)
            request = request_of(markov_part(typical_of(member))[0])
            found = Simulator(fine, u, horizon, count, own_seed, steps, request, meter, twin=coarse)
            return Sample(found.ruin_times, found.totals, found.sample_paths(), request, None)

        if not uncertainty_of(model):
            return run(model, paths, seed)
        generator = np.random.default_rng(seed)
        batches = Batches(model, paths, steps, generator)
        if any(is_discrete(each) != is_discrete(model) for each in batches.models):
            raise ValueError("the uncertain number must not decide whether time counts periods")
        return _pooled(batches, lambda member, count: run(member, count, int(generator.integers(2**62))))


def _pooled(batches: Batches, run: Callable[[Model, int], Sample]) -> Sample:
    """A path that needs no twin is its own, if others have one."""
    paths, twins = batches.of_path.size, 1
    ruin_times, totals = np.zeros((2, paths)), np.zeros((VALUE + 1, 2, 0))
    traces: dict[int, tuple[Array, Array]] = {}
    requests = []
    places = np.split(np.argsort(batches.of_path, kind="stable"), batches.counts.cumsum()[:-1])
    for model, own in zip(batches.models, places, strict=True):
        part = run(model, own.size)
        ruin_times[:, own], twins = part.ruin_times, max(twins, len(part.ruin_times))
        if part.totals.size:
            totals = totals if totals.size else np.zeros((VALUE + 1, 2, paths))
            totals[:, :, own] = part.totals
        traces.update(zip(own[own < SAMPLE_PATHS].tolist(), part.sample_paths, strict=False))
        requests.append(part.request)
    request = min(requests, key=lambda each: each.barrier)  # They differ in nothing else.
    return Sample(ruin_times[:twins], totals[:, :twins], [traces[k] for k in sorted(traces)], request, batches)
