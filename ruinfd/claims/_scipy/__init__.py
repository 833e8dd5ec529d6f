"""SciPy's distributions, frozen or of the random-variable kind, as claim laws."""

from typing import Any

from .._law import Law
from .continuous import continuous_law
from .discrete import SciPyDiscrete
from .family import Family, family_of, quietly


def as_law(name: str, law: Any) -> Law:
    """`law` as one of ruinfd's own; `name` is the argument it came in."""
    if isinstance(law, Law):
        return law
    family = checked_family(name, law)
    with quietly():
        try:
            own = SciPyDiscrete(family) if family.is_discrete else continuous_law(family)
        except ValueError as fault:
            raise ValueError(f"{name}: {fault}") from fault
    own._warn()
    return own


def is_law(thing: Any) -> bool:
    """Whether it is one of our laws, or acts like one of SciPy's."""
    is_like_scipy = hasattr(thing, "support") and (hasattr(thing, "sf") or hasattr(thing, "ccdf"))
    return isinstance(thing, Law) or (is_like_scipy and not isinstance(thing, type))


def checked_family(name: str, law: Any) -> Family:
    """Return the view of a SciPy distribution with valid parameters, which came in the argument `name`."""
    if not is_law(law):
        raise TypeError(
            f"{name} must be a law from ruinfd.claims or a SciPy distribution, got {law!r:.60}; wrap a sample in "
            "claims.Empirical, a density in claims.Density, or a fixed amount in claims.Discrete([amount], [1])"
        )
    if getattr(law, "numargs", 0):
        raise TypeError(f"{name} needs its parameters: write stats.{law.name}({law.shapes})")
    with quietly():
        try:
            return family_of(law)
        except ValueError as fault:
            raise ValueError(f"{name}: {fault}") from fault
