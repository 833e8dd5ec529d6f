import csv
import itertools
import re

import pytest

from ruinfd._command.tables import write_csv

TEXTS = ["".join(letters) for n in range(5) for letters in itertools.product('=-a,;\t\r\n" ', repeat=n)]


def read(path, separator=","):
    with open(path, encoding="utf-8", newline="") as file:
        return list(csv.reader(file, delimiter=separator))


@pytest.mark.parametrize("separator", [",", ";", "\t"])
@pytest.mark.parametrize("column", range(3))
def test_no_cell_is_a_formula_wherever_lines_are_split(separator, column, tmp_path):
    rows = [[text if i == column else 1.0 for i in range(3)] for text in [*TEXTS, "x;+1", "x\t@SUM(A1)", "x;＝1"]]
    write_csv(tmp_path / "out.csv", ["a", "b", "c"], rows)
    cells = itertools.chain.from_iterable(read(tmp_path / "out.csv", separator))
    assert [cell for cell in cells if re.match(r"\s*[-=+@＝]", cell)] == []


def test_text_gains_nothing_but_apostrophes_and_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "out.csv", ["text", "number"], [[text, -0.1] for text in TEXTS])
    rows = read(tmp_path / "out.csv")[1:]
    assert [(text.replace("'", ""), float(number)) for text, number in rows] == [(text, -0.1) for text in TEXTS]


def test_only_the_start_of_a_formula_is_marked(tmp_path):
    write_csv(tmp_path / "out.csv", ["base;=1+1;x", "fire; hail", "a-b=c", "(1, -2)"], [])
    assert (tmp_path / "out.csv").read_bytes() == b'"base;\'=1+1;x","fire; hail",a-b=c,"(1, -2)"\r\n'
