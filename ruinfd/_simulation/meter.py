"""Shows how far a simulation has come, and stops one that would take too long."""

from collections.abc import Callable

# Claims and time steps: about half an hour. The need is projected from the first of them rather than from
# paths × claim rate × horizon, since paths that are ruined early cost little and short steps cost much.
_MOST_WORK = 3e10
_TRIAL_WORK = 1e7


class Meter:
    """For all the runs that make up so many `paths`. `show` takes the fraction that is done."""

    def __init__(self, paths: int, show: Callable[[float], None]) -> None:
        self._paths, self._show = paths, show
        self._work, self._done = 0.0, 0.0

    def add(self, work: float, paths: float, is_stepped: bool) -> None:
        """Count further claims and time steps, and the paths or parts of paths that they have made."""
        self._work, self._done = self._work + work, self._done + paths
        self._show(self._done / self._paths)
        if self._work >= _TRIAL_WORK and self._work * self._paths > _MOST_WORK * self._done:
            each = self._work / max(self._done, 1e-100)
            affordable = int(float(f"{0.9 * _MOST_WORK / each:.2g}"))
            raise ValueError(
                f"paths={self._paths:,} with about {each:.2g} claims and time steps each would take of the order of "
                f"{self._paths * each / _MOST_WORK / 2:.2g} hours; shorten the horizon"
                + (", lower steps" if is_stepped else "")
                + (f" or lower paths to {affordable:,}" if affordable else "")
            )
