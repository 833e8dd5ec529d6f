"""The equations  v[k] − Σ p[z] v[k − z] = f[k]  for all k ≥ 0, with v = 0 below 0, solved with no upper end.

The symbol 1 − Σ p[z] s^z splits into a factor that looks left only and one that looks right only. Each is then a
recurrence. The split is that of the symbol's logarithm, by FFT, once its two real roots have been divided out: those
lie next to |s| = 1 when the loading is small, and would need an FFT as long as the solution.
"""

import math

import numpy as np
import scipy.fft
from scipy import optimize

from ..._base.errors import ConvergenceError
from ..._base.types import EPSILON, Array, Indices
from ..compiled import kernel


def adjustment(steps: Array, probabilities: Array, discount: float = 0.0) -> float:
    """The largest R ≥ 0 with E exp(R·Z) = exp(discount), for a Z that can be positive."""
    top = float(steps.max())
    z, mean = steps / top, math.fsum(steps * probabilities) / top

    def excess(rate: float) -> float:
        # Divided by the rate, which removes the root at 0.
        bend = np.where(
            np.abs(rate * z) < 1e-2, np.polyval(_SERIES, rate * z) * (rate * z) ** 2, np.expm1(rate * z) - rate * z
        )
        return mean + (float(probabilities @ bend) - math.expm1(discount)) / rate

    low, high = 1e-100, min(700.0, 1 + discount - math.log(probabilities[z.argmax()]))
    if excess(low) >= 0 or excess(high) <= 0:
        return 0.0 if excess(low) >= 0 else high / top
    return math.exp(optimize.brentq(lambda log: excess(math.exp(log)), math.log(low), math.log(high), xtol=1e-15)) / top


_SERIES = [1 / math.factorial(k) for k in range(8, 1, -1)]


@kernel
def recurrence(weights: Array, f: Array) -> Array:
    """v[k] = f[k] + Σ weights[j] v[k − n + j], over the n weights."""
    n = weights.size
    v = np.zeros(f.size + n)
    for k in range(f.size):
        total = 0.0
        for j in range(n):
            total += weights[j] * v[k + j]
        v[k + n] = f[k] + total
    return v[n:]


class WienerHopf:
    """For whole `steps` with no common divisor, the largest of them positive, and p = exp(−discount)·probabilities."""

    def __init__(self, steps: Indices, probabilities: Array, discount: float) -> None:
        up, down = int(steps.max()), max(0, -int(steps.min()))
        symbol = -math.exp(-discount) * np.bincount(steps + down, probabilities, up + down + 1)
        symbol[down] += 1.0
        self.decay = adjustment(steps.astype(float), probabilities, discount)
        self.accuracy = 4 * EPSILON  # of the factors' coefficients
        # Rounding the probabilities moves E Z by ε·E|Z|, and with it the root R ≈ −2·E Z / E Z².
        self.decay_error = 8 * EPSILON * (np.abs(steps) @ probabilities) / (steps.astype(float) ** 2 @ probabilities)
        self.decay_error += 4e-15 * self.decay * (1 + abs(math.log(self.decay * up or 1.0)))
        if not down:
            self.left, self.right = symbol, np.ones(1)
            return
        # The symbol is (1 − a·s)(1 − b/s)·rest. Each half is divided from its far end, so that no terms cancel.
        a, b = math.exp(-self.decay), math.exp(-adjustment(-steps.astype(float), probabilities, discount))
        rest = _divided(_divided(symbol, a, down)[::-1].copy(), b, up - 1)[::-1]
        length, aliasing = 64, math.inf
        while True:
            length = scipy.fft.next_fast_len(max(4 * length, 16 * symbol.size))
            spectrum = scipy.fft.fft(np.roll(np.pad(rest, (0, length - rest.size)), 1 - down))
            cepstrum = scipy.fft.ifft(np.log(np.abs(spectrum)) + 1j * np.unwrap(np.angle(spectrum))).real
            earlier, aliasing = aliasing, np.abs(cepstrum[3 * length // 8 : 5 * length // 8]).max()
            # Rounding leaves a floor, at which a longer transform stops helping.
            if aliasing < 1e-15 or earlier / 10 < aliasing < 1e-12 or length > 4e6:
                break
        if aliasing > 1e-8:
            raise ConvergenceError("the net claims lie almost on a coarser lattice; round them to it, or add interest")
        cepstrum[length // 2 :] = 0.0
        causal = np.exp(scipy.fft.fft(cepstrum))
        self.left = np.convolve(scipy.fft.ifft(causal).real[:up], [1, -a])
        self.right = np.convolve(scipy.fft.fft(spectrum / causal).real[:down] / length, [1, -b])
        self.accuracy += 10 * aliasing + 4 * EPSILON * math.log2(length) * math.sqrt(symbol.size)

    def solve(self, f: Array) -> Array:
        """v on the range of f, with f taken as 0 beyond it."""
        used = np.flatnonzero(f).max(initial=0) + 1
        inner = np.zeros(f.size)
        inner[:used] = recurrence(-self.right[:0:-1] / self.right[0], f[used - 1 :: -1] / self.right[0])[::-1]
        return self._upwards(inner)

    def solve_constant(self, count: int) -> Array:
        """The first `count` values of v for f = 1."""
        return self._upwards(np.full(count, 1 / self.right.sum()))

    def _upwards(self, f: Array) -> Array:
        return recurrence(-self.left[:0:-1] / self.left[0], f / self.left[0])

    def relative_errors(self, count: int) -> Array:
        """Of the first `count` values of a solution.

        The factors' error acts once, since their real roots were divided out exactly. What adds up along the lattice
        is the rounding of the recurrence's weights and of the decay.
        """
        weights = np.abs(self.left[1:])
        mean_ladder = weights @ np.arange(1, self.left.size) / weights.sum()  # how far back it looks, on average
        drift = 12 * EPSILON * math.sqrt(weights.size) / mean_ladder + self.decay_error
        return 8 * self.accuracy + drift * np.arange(count)


def _divided(polynomial: Array, a: float, middle: int) -> Array:
    """polynomial(s)/(1 − a·s), which leaves no remainder. Coefficients from `middle` on are found from the top."""
    low = recurrence(np.array([a]), polynomial[:middle].copy())
    high = recurrence(np.array([1 / a]), -polynomial[:middle:-1] / a)[::-1]
    return np.concatenate((low, high))
