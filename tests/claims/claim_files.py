"""What the tests of claim files share."""

import warnings

import numpy as np
import pytest

from ruinfd import claims

AMOUNTS = [1234.5, 0, 87.25, 1234.5, 1_500_000, 19]  # synthetic


def reader(folder):
    """A function that reads a file's content, in silence or else with the warning that it `says`."""

    def read(content, column=None, says=None, **options):
        (folder / "claims.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        with pytest.warns(UserWarning, match=says) if says else warnings.catch_warnings(action="error"):
            return claims.read(folder / "claims.csv", column, **options)

    return read


def assert_amounts(law, amounts=AMOUNTS):
    x = np.concatenate((amounts, np.array(amounts) - 1e-6))
    np.testing.assert_allclose(law.sf(x), (np.array(amounts) > x[:, None]).mean(axis=1), atol=1e-15)
