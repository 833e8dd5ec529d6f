import math

import pytest

from ruinfd._problem.tolerance import Regularity, Tolerance


@pytest.mark.parametrize("regularity", Regularity)
@pytest.mark.parametrize("given", [(1e-3, None), (None, 1e-10), (1e-6, 1e-10)])
def test_what_the_user_gave_is_the_only_aim(given, regularity):
    tolerance = Tolerance.of(*given)
    assert tolerance.aims(regularity) == [tolerance]
    assert (tolerance.slack, tolerance.remark) == (1, "")


@pytest.mark.parametrize(
    ("regularity", "aims"),
    [
        (Regularity.SMOOTH, [(1e-10, 1)]),
        (Regularity.FADING_KINKS, [(1e-10, 1000)]),
        (Regularity.KINKS, [(1e-10, math.inf), (1e-4, 1)]),
        (Regularity.STEPS, [(1e-4, 1)]),
    ],
)
def test_how_the_default_gives_way(regularity, aims):
    assert [(aim.atol, aim.slack) for aim in Tolerance.of(None, None).aims(regularity)] == aims


def test_a_widened_default_is_round_and_says_so():
    wider = Tolerance.of(None, None).widened(230)
    assert (wider.rtol, wider.atol) == (1e-3, 1e-7)
    assert "loosened" in wider.remark
