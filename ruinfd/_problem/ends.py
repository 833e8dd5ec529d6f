"""The condition at the upper end. That at the lower end follows from the coefficients: see `Boundary`."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Infinite:
    """The surplus may grow without bound. The solver ends its grid where the far field allows."""


@dataclass(frozen=True)
class Robin:
    """of_value·v + of_slope·v′ = equals, at the distance x above the ruin level.

    `surplus` is that place as the model gave it, free of the rounding of x.
    """

    x: float
    of_value: float = 0.0
    of_slope: float = 1.0
    equals: float = 0.0
    surplus: float | None = None

    @classmethod
    def value(cls, x: float, value: float) -> "Robin":
        """Dirichlet's condition: the surplus is stopped at x."""
        return cls(x, 1.0, 0.0, value)

    @classmethod
    def slope(cls, x: float, slope: float, surplus: float | None = None) -> "Robin":
        """Neumann's condition: the surplus is held at x, and each unit that is taken off it counts `slope`."""
        return cls(x, 0.0, 1.0, slope, surplus)


UpperEnd = Infinite | Robin
