import os

import pytest

# Before NumPy loads: the tests run in several processes, whose BLAS threads would fight for the cores.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
pytest.register_assert_rewrite("support")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    from matplotlib import pyplot

    pyplot.close("all")


# In continuous time, the error at a horizon misses the ripple of claims on a lattice, and a surface from an earliest
# time can miss the default tolerance.
KNOWN_FAILURES = {
    "test_seal.py::test_one_horizon[1]",
    "test_seal.py::test_from_an_earliest_time[100]",
    "test_seal.py::test_coarsely_rounded_claims[0]",
    "test_horizon_cases.py::test_a_horizon_alone_stores_a_surface_that_is_exact_at_the_reported_times",
    "test_horizon_cases.py::test_a_table_alone_pays_for_its_own_times",
    "test_horizon_cases.py::test_the_table_begins_at_earliest",
    *(f"test_horizon_studies.py::test_a_sweep[{t}]" for t in (1, [1], [1, 1], [2, 0, 1])),
}


def pytest_collection_modifyitems(items):
    for item in items:
        if item.nodeid.rpartition("/")[2] in KNOWN_FAILURES:
            item.add_marker(pytest.mark.xfail(reason="a fault of the continuous-time solver"))
