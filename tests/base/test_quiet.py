import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from scipy import stats

import ruinfd as rf
from ruinfd._base.quiet import ignore_warnings


def test_warnings_are_dropped_inside_and_heard_after():
    with warnings.catch_warnings(action="error"):
        with ignore_warnings():
            with ignore_warnings():
                warnings.warn("inner", stacklevel=1)
            warnings.warn("outer", RuntimeWarning, stacklevel=1)
        with pytest.raises(UserWarning):
            warnings.warn("after", stacklevel=1)


def test_other_threads_are_heard_and_blocks_may_end_in_any_order():
    entered, may_leave = threading.Event(), threading.Event()

    def other():
        with ignore_warnings():
            entered.set()
            may_leave.wait()
            warnings.warn("dropped", stacklevel=1)

    with warnings.catch_warnings(record=True, action="always") as heard, ThreadPoolExecutor(1) as pool:
        before = list(warnings.filters)
        with ignore_warnings():
            job = pool.submit(other)
            entered.wait()
        warnings.warn("heard", stacklevel=1)
        may_leave.set()
        job.result()
        assert warnings.filters == before
    assert [str(warning.message) for warning in heard] == ["heard"]


def test_making_scipy_laws_in_threads_leaves_the_filters_as_they_were():
    def model(shape):
        return rf.RiskModel(loading=0.2, claim_rate=1, claims=stats.gamma(shape))

    model(1)  # Imports may add filters of their own.
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(model, range(2, 18)))
    assert warnings.filters == before
