"""Running a job on many numbered points: in this process with the help of others, or on a Dask cluster."""

import functools
import io
import multiprocessing
import os
import pickle
import signal
import sys
import threading
import time
import types
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import suppress
from typing import Any

from .fingerprint import fingerprint
from .libraries import is_library

# A job gives a result or the message of a failure, and does not raise.
Job = Callable[[int], Any]
Batch = list[tuple[int, Any]]

_BATCH_SECONDS = 0.05  # long beside the cost of sending a batch
_BATCHES_LEFT = 4  # for each worker: batches shrink towards the end, so that all workers finish together
_BATCHES_AHEAD = 3  # sent to each worker, so that none waits while this process solves a point
_LAST_POINTS = 8  # With so few left, none is queued behind another.
_POLL_SECONDS = 0.2  # between looks at the workers or the parent
_IDLE_SECONDS = 60  # for which workers wait for the next sweep
_ONE_THREAD = dict.fromkeys(("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def cores() -> int:
    import loky

    return loky.cpu_count()


def _blank(kind: type) -> Any:
    return object.__new__(kind)


def _packed(job: Job) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, thing: Any) -> Any:
            # A plain pickle calls `__new__` without arguments, for which SciPy's Normal makes a StandardNormal.
            if type(thing).__module__.startswith("scipy.stats") and hasattr(type(thing), "reset_cache"):
                return _blank, (type(thing),), vars(thing)
            return super().reducer_override(thing)

    # A worker that imported the user's own modules anew would miss what the script has changed in them.
    known = cloudpickle.list_registry_pickle_by_value()
    own = [module for name, module in list(sys.modules.items()) if _is_own(name, module) and name not in known]
    try:
        for module in own:
            cloudpickle.register_pickle_by_value(module)
        Pickler(packed := io.BytesIO()).dump(job)
        return packed.getvalue()
    except Exception as fault:
        raise TypeError(f"the model cannot be sent to other processes ({fault}); pass workers=1") from None
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


def _is_own(name: str, module: Any) -> bool:
    is_module = isinstance(module, types.ModuleType) and module.__name__ == name != "__main__"
    return is_module and str(vars(module).get("__file__")).endswith(".py") and not is_library(name)


_unpacked = functools.lru_cache(maxsize=1)(pickle.loads)


def _run_packed(packed: bytes, points: list[int]) -> tuple[Batch, float]:
    start, job = time.perf_counter(), _unpacked(packed)
    return [(point, job(point)) for point in points], time.perf_counter() - start


class _Queue:
    """Hands out points in batches that take a moment each: worth sending, yet little to lose."""

    def __init__(self, points: list[int], takers: int) -> None:
        self.points, self.takers, self.seconds = deque(points), takers, _BATCH_SECONDS

    def take(self) -> list[int]:
        count = max(1, int(min(_BATCH_SECONDS / self.seconds, len(self.points) / (_BATCHES_LEFT * self.takers))))
        return [self.points.popleft() for _ in range(count)]

    def ahead(self) -> int:
        return _BATCHES_AHEAD if len(self.points) > _LAST_POINTS else 1

    def timed(self, count: int, seconds: float) -> None:
        self.seconds = max(seconds / count, self.seconds / 2)


def _wait_for_end_of(parent: int) -> None:
    if sys.platform == "win32":  # There an orphan keeps its parent's id.
        import _winapi

        with suppress(OSError):  # It has ended already.
            _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent), _winapi.INFINITE)
    else:
        while os.getppid() == parent:
            time.sleep(_POLL_SECONDS)


def _start_worker(parent: int, folder: str) -> None:
    def leave_with_parent() -> None:
        _wait_for_end_of(parent)
        os._exit(1)

    os.chdir(folder)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # The parent answers Ctrl-C.
    threading.Thread(target=leave_with_parent, daemon=True).start()


def _digest_on_arrival(packed: bytes) -> str:
    return fingerprint(_unpacked(packed)).digest


def _warm_up(packed: bytes, expected: str) -> None:
    from ..._models import JumpDiffusion
    from ..._questions.ruin import ruin_probability

    if _digest_on_arrival(packed) != expected:
        raise RuntimeError("they do not see the same function and variables")
    ruin_probability(JumpDiffusion(drift=1, variance=1))


def on_this_machine(job: Job, points: list[int], workers: int) -> Iterator[Batch]:
    """This process is one of the `workers`, so a short sweep ends before the others have even started."""
    # A worker of a multiprocessing pool may start no processes, and its pool already shares out the cores.
    if workers == 1 or len(points) < 2 or multiprocessing.current_process().daemon:
        yield from ([(point, job(point))] for point in points)
        return
    import loky

    def pool() -> Any:
        # Workers are kept for the next sweep, unless any of these has changed.
        options = {
            "env": os.environ | _ONE_THREAD,
            "initializer": _start_worker,
            "initargs": (os.getpid(), os.getcwd()),
        }
        return loky.get_reusable_executor(workers - 1, timeout=_IDLE_SECONDS, **options)

    packed, queue, executor = _packed(job), _Queue(points, workers), pool()
    starting = executor.submit(_warm_up, packed, fingerprint(job).digest)
    running: dict[Future[Any], list[int]] = {}
    try:
        while queue.points or running:
            if starting.done() and not starting.exception():
                while len(queue.points) > 1 and len(running) < (workers - 1) * queue.ahead():
                    batch = queue.take()
                    try:
                        running[executor.submit(_run_packed, packed, batch)] = batch
                    except BrokenExecutor:
                        queue.points.extendleft(batch)
                        executor = pool()
            if queue.points:
                start, batch = time.perf_counter(), queue.take()
                yield from ([(point, job(point))] for point in batch)
                queue.timed(len(batch), time.perf_counter() - start)
            yield from _collect(running, queue, 0 if queue.points else _POLL_SECONDS)
        if starting.done() and (fault := starting.exception()):
            warnings.warn(f"the sweep ran on one core, since other processes could not join: {fault}", stacklevel=4)
    finally:
        if running:
            executor.shutdown(wait=False, kill_workers=True)


def on_cluster(job: Job, points: list[int], client: Any) -> Iterator[Batch]:
    if not hasattr(client, "get_executor"):
        raise TypeError(f"client must be a dask.distributed.Client, got {client!r:.60}")
    packed, executor, queue = _packed(job), client.get_executor(pure=False), _Queue(points, 1)
    if points and executor.submit(_digest_on_arrival, packed).result() != fingerprint(job).digest:
        warnings.warn(
            "the cluster does not see the same function, variables and libraries as this process", stacklevel=4
        )
    running: dict[Future[Any], list[int]] = {}
    try:
        while queue.points or running:
            queue.takers = max(1, sum(client.nthreads().values()))  # A cluster may grow.
            while queue.points and len(running) < _BATCHES_AHEAD * queue.takers:
                batch = queue.take()
                running[executor.submit(_run_packed, packed, batch)] = batch
            yield from _collect(running, queue, _POLL_SECONDS)
    finally:
        for future in running:
            future.cancel()


def _collect(running: dict[Future[Any], list[int]], queue: _Queue, timeout: float) -> Iterator[Batch]:
    for future in wait(running, timeout, FIRST_COMPLETED).done:
        points = running.pop(future)
        try:
            batch, seconds = future.result()
        except Exception as fault:
            yield [(point, f"its worker was lost: {type(fault).__name__}: {fault}") for point in points]
        else:
            queue.timed(len(points), seconds)
            yield batch
