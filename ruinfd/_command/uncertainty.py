"""What the command says about the uncertainty of a sample."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

from .._models import typical_of
from .._plots.contours import SOLVENCY_LEVEL
from .._results.bootstrap import interval_table
from .._results.curve import Curve
from .._results.surface import Surface
from .._studies.bootstrap import bootstrap
from ..claims import Empirical
from ..claims._resampling import largest_of
from .cases import Case
from .tables import CAPITAL_LEVELS

_FAR = 2  # times the largest claim: a capital that one claim beyond the sample could use up unforeseen


def intervals(case: Case) -> Iterator[str]:
    """A table for the report's surpluses, and one for its capitals."""
    options: dict[str, Any] = {key: case.options[key] for key in ("horizon", "rtol", "atol") if key in case.options}
    options |= case.bootstrap or {}
    confidence = options.pop("confidence", 0.95)
    if case.report.u is not None:
        yield interval_table(bootstrap(case.model, u=case.report.u, **options), confidence)
    if case.report.p is not None or case.report.u is None:
        levels = SOLVENCY_LEVEL if case.report.p is None else case.report.p
        yield interval_table(bootstrap(case.model, p=levels, **options), confidence)


def caution(case: Case, result: Curve | Surface) -> str:
    """One line, if a capital lies far beyond the largest claim of a plain sample."""
    typical = typical_of(case.model)
    models = getattr(typical, "regimes", {"": typical}).values()
    sizes = [largest_of(model.claims) for model in models if isinstance(model.claims, Empirical)]
    if not (sizes and result.info.is_probability):
        return ""
    curve = result if isinstance(result, Curve) else result.at(result.horizon)
    for p in CAPITAL_LEVELS if case.report.p is None else case.report.p:
        with suppress(ValueError):  # The table says that its error is too large.
            if _FAR * max(sizes) < curve.capital(p) < math.inf:
                return (
                    f"The capital lies far beyond the largest claim, {max(sizes):.6g}: "
                    "[bootstrap] shows how sure it is, and the law ParetoTail allows larger claims."
                )
    return ""
