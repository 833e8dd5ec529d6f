"""A model built again on other samples."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from ..claims import Law
from ..claims._resampling import with_samples
from .continuous import RiskModel
from .family import ModelFamily
from .regimes import RegimeSwitching

_LAWS = ("claims", "gains", "waits", "premium")


def laws_in(model: Any) -> Iterator[tuple[Law, Any]]:
    """Yield each law of a model, with its Poisson rate if it is that of claims or of further jumps."""
    for regime in model.regimes.values() if isinstance(model, RegimeSwitching) else [model]:
        for name in _LAWS:
            if isinstance(law := getattr(regime, name, None), Law):
                yield law, getattr(regime, "claim_rate", None) if name == "claims" else None
        yield from ((each.sizes, each.rate) for each in getattr(regime, "jumps", ()))


def _same_rate(_law: Law, rate: Any) -> Any:
    return rate


def resampled(model: Any, change: Callable[[Law], Law], rate: Callable[[Law, Any], Any] = _same_rate) -> Any:
    """With `change(source)` for each sample or fit, `rate(law, rate)` for each rate, and the same premium in money."""
    if isinstance(model, ModelFamily):
        raise ValueError(
            "the samples within a function cannot be drawn again; for an uncertain claim rate, give a RiskModel a law "
            "as its claim_rate"
        )
    if isinstance(model, RegimeSwitching):
        return replace(model, regimes={name: resampled(each, change, rate) for name, each in model.regimes.items()})
    laws = {name: getattr(model, name, None) for name in _LAWS}
    changes: dict[str, Any] = {name: with_samples(law, change) for name, law in laws.items() if isinstance(law, Law)}
    if jumps := getattr(model, "jumps", ()):
        changes["jumps"] = [
            replace(each, sizes=with_samples(each.sizes, change), rate=rate(each.sizes, each.rate)) for each in jumps
        ]
    if "claims" in changes and hasattr(model, "claim_rate"):
        changes["claim_rate"] = rate(model.claims, model.claim_rate)
    if isinstance(model, RiskModel) and model.loading is not None:
        is_dated = callable(model.claim_rate) or model.inflation
        changes |= {"loading": None, "premium": model._premium_at if is_dated else model.premium_rate}
    return replace(model, **changes)
