"""The condition at the upper end. That at the lower end follows from the coefficients: see `Boundary`."""

from dataclasses import dataclass, replace

_LEDGE = 1e-12  # relative: too thin to change a value, and wide enough for a cell


@dataclass(frozen=True)
class Infinite:
    """The surplus may grow without bound. The solver ends its grid where the far field allows."""


@dataclass(frozen=True)
class Robin:
    """of_value·v + of_slope·v′ = equals, at the distance x above the ruin level."""

    x: float
    of_value: float
    of_slope: float
    equals: float

    @classmethod
    def value(cls, x: float, value: float) -> "Robin":
        """Dirichlet's condition: the surplus is stopped at x."""
        return cls(x, 1.0, 0.0, value)

    @classmethod
    def slope(cls, x: float, slope: float) -> "Robin":
        """Neumann's condition: the surplus is held at x, and each unit that is taken off it counts `slope`."""
        return cls(x, 0.0, 1.0, slope)

    def with_ledge(self) -> "Robin":
        """Raised by a sliver. A surplus may rest at a barrier, so what holds there counts, not the limit below."""
        return replace(self, x=self.x * (1 + _LEDGE))


UpperEnd = Infinite | Robin
