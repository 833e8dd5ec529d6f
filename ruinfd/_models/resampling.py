"""A model built again on other samples."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..claims import Law
from ..claims._resampling import with_samples
from .continuous import RiskModel
from .family import ModelFamily
from .regimes import RegimeSwitching


def resampled(model: Any, change: Callable[[Law], Law]) -> Any:
    """With `change(sample)` in place of each sample, and the same premium in money."""
    if isinstance(model, ModelFamily):
        raise ValueError(
            "the samples within a function cannot be drawn again; for an uncertain claim rate, give a RiskModel a law "
            "as its claim_rate"
        )
    if isinstance(model, RegimeSwitching):
        return replace(model, regimes={name: resampled(each, change) for name, each in model.regimes.items()})
    laws = {name: getattr(model, name, None) for name in ("claims", "gains", "waits", "premium")}
    changes: dict[str, Any] = {name: with_samples(law, change) for name, law in laws.items() if isinstance(law, Law)}
    if jumps := getattr(model, "jumps", ()):
        changes["jumps"] = [replace(each, sizes=with_samples(each.sizes, change)) for each in jumps]
    if isinstance(model, RiskModel) and model.loading is not None:
        is_dated = callable(model.claim_rate) or model.inflation
        changes |= {"loading": None, "premium": model._premium_at if is_dated else model.premium_rate}
    return replace(model, **changes)
