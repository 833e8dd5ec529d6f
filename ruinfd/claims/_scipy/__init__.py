"""SciPy's distributions, frozen or of the random-variable kind, as claim laws."""

from typing import Any

from .._law import Law
from .continuous import continuous_law
from .discrete import SciPyDiscrete
from .family import family_of, quietly


def as_law(name: str, law: Any) -> Law:
    """`law` as one of ruinfd's own; `name` is the argument it came in."""
    if isinstance(law, Law):
        return law
    if not (hasattr(law, "support") and (hasattr(law, "sf") or hasattr(law, "ccdf"))) or isinstance(law, type):
        raise TypeError(
            f"{name} must be a law from ruinfd.claims or a SciPy distribution, got {law!r:.60}; wrap a sample in "
            "claims.Empirical, a density in claims.Density, or a fixed amount in claims.Discrete([amount], [1])"
        )
    if getattr(law, "numargs", 0):
        raise TypeError(f"{name} needs its parameters: write stats.{law.name}({law.shapes})")
    with quietly():
        try:
            family = family_of(law)
            own = SciPyDiscrete(family) if family.is_discrete else continuous_law(family)
        except ValueError as fault:
            raise ValueError(f"{name}: {fault}") from fault
    own._warn()
    return own
