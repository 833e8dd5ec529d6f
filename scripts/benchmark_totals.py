"""Time the 99.5% quantile of a Poisson total of lognormal claims.

python scripts/benchmark_totals.py [the Python of an environment that has `aggregate`]
"""

import subprocess
import sys
import time

from scipy import stats

from ruinfd import claims

# The number of claims, and aggregate's lattices as (log2 of the length, step).
BOOKS = {200: [(16, 2**-5), (20, 2**-9), (22, 2**-11)], 100_000: [(20, 2**-2), (22, 2**-4)]}
_AGGREGATE = """
import time
from aggregate import build
start = time.perf_counter()
total = build("agg Year {count} claims sev lognorm 1 poisson", log2={log2}, bs={step})
print(total.q(0.995), time.perf_counter() - start)
"""


def own(count: int) -> tuple[float, float]:
    start = time.perf_counter()
    quantile = claims.Compound(count=stats.poisson(count), size=stats.lognorm(1)).quantile(0.995)
    return quantile, time.perf_counter() - start


def main() -> None:
    own(1)  # loads the compiled kernels
    print("| Claims | Program | Quantile | Seconds |\n|---|---|---|---|")
    for count, lattices in BOOKS.items():
        quantile, seconds = own(count)
        print(f"| {count:,} | ruinfd | {quantile:.9g} | {seconds:.2f} |", flush=True)
        for log2, step in lattices if sys.argv[1:] else []:
            program = _AGGREGATE.format(count=count, log2=log2, step=step)
            output = subprocess.run([sys.argv[1], "-c", program], capture_output=True, text=True, check=True).stdout
            quantile, seconds = map(float, output.split()[-2:])
            print(f"| {count:,} | aggregate, 2^{log2} points | {quantile:.9g} | {seconds:.2f} |", flush=True)


if __name__ == "__main__":
    main()
