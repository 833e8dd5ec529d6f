"""What a report costs beyond its bootstrap."""

import io
import json
import tempfile
from collections.abc import Iterator
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np

import ruinfd as rf
from ruinfd._command.main import main

from .peers import timed
from .rows import Row, check
from .samples import FIRE, synthetic_claims

DRAWS = 1000


def reports() -> Iterator[Row]:
    sizes = synthetic_claims(*FIRE)
    days = np.datetime64("1980-01-01") + np.linspace(0, 4017, sizes.size).astype(int)  # eleven years
    with tempfile.TemporaryDirectory() as folder:
        file, page, figures = (Path(folder, name) for name in ("claims.csv", "report.html", "figures.json"))
        file.write_text("Date,Loss\n" + "".join(f"{day},{size}\n" for day, size in zip(days, sizes, strict=True)))
        sample = rf.claims.read(file, dates="Date")
        model = rf.RiskModel(loading=0.1, claim_rate=sample.claim_rate, claims=rf.claims.ParetoTail(sample, 10))
        alone, result = timed(lambda: rf.bootstrap(model, p=0.005, horizon=1, resamples=DRAWS, workers=1))
        flags = f"--dates Date --tail 10 --loading 0.1 --horizon 1 --interval 90% --resamples {DRAWS} --workers 1"
        words = ["capital", str(file), *flags.split(), "--report", str(page), "--json", str(figures)]
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            whole, _ = timed(lambda: main(words))
        row = next(row for row in json.loads(figures.read_text())["gross"]["levels"] if row["p"] == 0.005)
    check(np.array(row["capital"]["value"]), result.value, row["capital"]["error"] + result.error)
    yield Row(f"2,167 synthetic claims: a whole report with {DRAWS:,} draws / its bootstrap alone", whole, alone, 3)
