"""Where a drift carries the surplus, exactly, if the drift is straight on each cell."""

import math
from typing import NamedTuple

import numpy as np

from ..._base.types import Array
from ..compiled import kernel
from .arcs import cell_near


class Flow(NamedTuple):
    """The drift at the `left` and the `right` end of each cell between the `edges`."""

    edges: Array
    left: Array
    right: Array

    def carried(self, x: Array, durations: Array | float) -> tuple[Array, Array]:
        """Where each x gets to, and the time that was left when it stopped: at an end, or where the drift turns.

        A negative duration goes against the drift.
        """
        return _carried(*self, np.ascontiguousarray(x), np.full(x.size, durations, float))

    def __call__(self, x: Array) -> Array:
        cell = self.edges[1:-1].searchsorted(x, side="right")
        share = (x - self.edges[cell]) / (self.edges[cell + 1] - self.edges[cell])
        return self.left[cell] + share * (self.right[cell] - self.left[cell])


@kernel
def _carried(edges: Array, left: Array, right: Array, x: Array, durations: Array) -> tuple[Array, Array]:
    places, rests, first = np.empty(x.size), np.zeros(x.size), 0
    for i in range(x.size):
        sign, place, rest = math.copysign(1.0, durations[i]), x[i], abs(durations[i])
        cell = first = cell_near(edges, place, first)
        while True:
            slope = sign * (right[cell] - left[cell]) / (edges[cell + 1] - edges[cell])
            speed = sign * left[cell] + slope * (place - edges[cell])
            way = 1 if speed > 0 else -1
            end, last_speed = (edges[cell + 1], sign * right[cell]) if way > 0 else (edges[cell], sign * left[cell])
            # The speed grows like exp(slope·t), so the cell's end takes the time log(last_speed/speed)/slope.
            needed = math.inf
            if speed != 0 and way * last_speed > 0:
                change = last_speed / speed - 1
                needed = (end - place) / speed * (math.log1p(change) / change if change else 1.0)
            if needed >= rest:
                growth = min(slope * rest, 700.0)
                place += speed * rest * (math.expm1(growth) / growth if growth else 1.0)
                place = min(max(place, edges[cell]), edges[cell + 1])
                break
            place, rest, cell = end, rest - needed, cell + way
            if not 0 <= cell < left.size or way * sign * (left[cell] if way > 0 else right[cell]) <= 0:
                rests[i] = rest
                break
        places[i] = place
    return places, rests
