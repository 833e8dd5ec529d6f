"""The equations  v[k] − Σ p[z] v[k − z] = f[k]  for all k ≥ 0, with v = 0 below 0, solved with no upper end.

The symbol 1 − Σ p[z] s^z splits into a factor that looks left only and one that looks right only. Each is then a
recurrence. The split is that of the symbol's logarithm, by FFT, once its two real roots have been divided out: those
lie next to |s| = 1 when the loading is small, and would need an FFT as long as the solution.
"""

import math

import numpy as np
import scipy

from ..._base.errors import ConvergenceError
from ..._base.types import EPSILON, Array, Indices
from ..compiled import kernel

# (exp(x) − 1 − x)/x², which these terms give to rounding for |x| below the limit, where the difference would cancel.
_SERIES, _SERIES_LIMIT = [1 / math.factorial(k) for k in range(8, 1, -1)], 1e-2
# The bracket of the root, in units of the largest step: as good as 0, and just short of overflow in exp.
_LEAST_RATE, _MOST_RATE = 1e-100, 700.0
# The root's logarithm is found to this tolerance, and then has at most four times the error for each unit of its size.
_ROOT_TOLERANCE = 1e-15
# The first FFT has at least this length, and this many points for each coefficient. The last is beyond the longest.
_SHORTEST_FFT, _OVERSAMPLING, _LONGEST_FFT = 256, 16, 4e6
# Aliasing is at rounding below the first level. Below the second it is too, if a longer FFT cuts it less than tenfold.
_NO_ALIASING, _STALLED_ALIASING, _LEAST_FALL = 1e-15, 1e-12, 10
# With more aliasing the factors are refused. With less, their error is taken as this multiple of it.
_MOST_ALIASING, _ALIASING_MARGIN = 1e-8, 10
# Margins of the error bound: on one rounding of a sum or on the factors' error, and on the rounding of a recurrence.
_MARGIN, _RECURRENCE_MARGIN = 8, 12


def adjustment(steps: Array, probabilities: Array, discount: float = 0.0) -> float:
    """The largest R ≥ 0 with E exp(R·Z) = exp(discount), for a Z that can be positive."""
    top = float(steps.max())
    z, mean = steps / top, math.fsum(steps * probabilities) / top

    def lundberg(rate: float) -> float:
        # Divided by the rate, which removes the root at 0.
        x = rate * z
        bend = np.where(np.abs(x) < _SERIES_LIMIT, np.polyval(_SERIES, x) * x**2, np.expm1(x) - x)
        return mean + (float(probabilities @ bend) - math.expm1(discount)) / rate

    low, high = _LEAST_RATE, min(_MOST_RATE, 1 + discount - math.log(probabilities[z.argmax()]))
    if lundberg(low) >= 0 or lundberg(high) <= 0:
        return 0.0 if lundberg(low) >= 0 else high / top
    root = scipy.optimize.brentq(
        lambda log: lundberg(math.exp(log)), math.log(low), math.log(high), xtol=_ROOT_TOLERANCE
    )
    return math.exp(root) / top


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
        mean_size, mean_square = np.abs(steps) @ probabilities, steps.astype(float) ** 2 @ probabilities
        self.decay_error = _MARGIN * EPSILON * mean_size / mean_square
        self.decay_error += 4 * _ROOT_TOLERANCE * self.decay * (1 + abs(math.log(self.decay * up or 1.0)))
        if not down:
            self.left, self.right = symbol, np.ones(1)
            return
        # The symbol is (1 − a·s)(1 − b/s)·rest. Each half is divided from its far end, so that no terms cancel.
        a, b = math.exp(-self.decay), math.exp(-adjustment(-steps.astype(float), probabilities, discount))
        rest = _divided(_divided(symbol, a, down)[::-1].copy(), b, up - 1)[::-1]
        spectrum, cepstrum, aliasing = _cepstrum(rest, 1 - down, _OVERSAMPLING * symbol.size)
        length = spectrum.size
        cepstrum[length // 2 :] = 0.0
        causal = np.exp(scipy.fft.fft(cepstrum))
        self.left = np.convolve(scipy.fft.ifft(causal).real[:up], [1, -a])
        self.right = np.convolve(scipy.fft.fft(spectrum / causal).real[:down] / length, [1, -b])
        self.accuracy += _ALIASING_MARGIN * aliasing + 4 * EPSILON * math.log2(length) * math.sqrt(symbol.size)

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
        drift = _RECURRENCE_MARGIN * EPSILON * math.sqrt(weights.size) / mean_ladder + self.decay_error
        return _MARGIN * self.accuracy + drift * np.arange(count)


def _divided(polynomial: Array, a: float, middle: int) -> Array:
    """polynomial(s)/(1 − a·s), which leaves no remainder. Coefficients from `middle` on are found from the top."""
    low = recurrence(np.array([a]), polynomial[:middle].copy())
    high = recurrence(np.array([1 / a]), -polynomial[:middle:-1] / a)[::-1]
    return np.concatenate((low, high))


def _cepstrum(coefficients: Array, lowest: int, least_length: int) -> tuple[Array, Array, float]:
    """The spectrum of a series whose powers start at `lowest`, its logarithm's coefficients, and their aliasing."""
    length, aliasing = scipy.fft.next_fast_len(max(_SHORTEST_FFT, least_length)), math.inf
    while True:
        spectrum = scipy.fft.fft(np.roll(np.pad(coefficients, (0, length - coefficients.size)), lowest))
        cepstrum = scipy.fft.ifft(np.log(np.abs(spectrum)) + 1j * np.unwrap(np.angle(spectrum))).real
        # The middle quarter holds the highest powers of either sign.
        earlier, aliasing = aliasing, np.abs(cepstrum[3 * length // 8 : 5 * length // 8]).max()
        if aliasing < _NO_ALIASING or earlier / _LEAST_FALL < aliasing < _STALLED_ALIASING or length > _LONGEST_FFT:
            break
        length = scipy.fft.next_fast_len(4 * length)
    if aliasing > _MOST_ALIASING:
        raise ConvergenceError("the net claims lie almost on a coarser lattice; round them to it, or add interest")
    return spectrum, cepstrum, aliasing
