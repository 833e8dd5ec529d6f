import zipfile

import numpy as np
import pytest
from claim_files import AMOUNTS, assert_amounts, reader

from ruinfd import claims
from ruinfd._base import limits as _limits
from ruinfd._command.main import main

CLEAN = "date,Loss\n" + "".join(f"2024-01-0{i + 1},{amount}\n" for i, amount in enumerate(AMOUNTS))


def column_of(write, header="Loss\n"):
    return header + "".join(f"{write(amount)}\n" for amount in AMOUNTS)


def german(amount):
    return f"{amount:,.2f}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


SAME = {
    "clean": CLEAN,
    **{encoding: CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{repr(ending): CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\r\r\n")},
    "euros in cp1252": column_of(lambda x: f"Köln;{german(x)} €", "Ort;Loss\n").encode("cp1252"),
    "pounds in cp1252": column_of(lambda x: f'"£{x:,.2f}"').encode("cp1252"),
    "cp1251": column_of(lambda x: f"Москва;{german(x)} руб.", "Город;Loss\n").encode("cp1251"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "bars": CLEAN.replace(",", " | "),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "one column with decimal commas": column_of(lambda x: str(x).replace(".", ",")),
    "one column with thousands": column_of(lambda x: f"{x:,.2f}"),
    "narrow spaces": column_of(lambda x: german(x).replace(".", "\u202f")),
    "plain spaces": column_of(lambda x: german(x).replace(".", " ") + " kr"),
    "apostrophes": column_of(lambda x: f"CHF {x:,.2f}".replace(",", "'")),
    "quoted": column_of(lambda x: f'"a, ""b""\nc", "$ {x:,.2f}" ', '"note","Loss"\n'),
    "exponents": column_of(lambda x: f"{x:.8E}"),
    "title": "Motor claims in 2024\n\n" + CLEAN,
    "title that is the name": "Loss\n\n" + CLEAN,
    "title with a number": "2024\nby,office\n\n" + CLEAN,
    "blank rows": "\n" + CLEAN.replace("\n", "\n,\n\n") + "\x1a",
    "name in another case": CLEAN.replace("Loss", "  LOSS "),
    "currency before": column_of(lambda x: f"EUR,{x}", "Currency,Loss\n"),
    "currency after": column_of(lambda x: f"{x},EUR", "Loss,Currency\n"),
    "tabs and then spaces": CLEAN.replace(",", "\t", 3).replace(",", " "),
    "full width": column_of(lambda x: "".join(chr(ord(char) + 0xFEE0) for char in f"{x:,.2f}")),
    "row numbers": '"","Loss"\n' + "".join(f'"{i + 1}",{amount}\n' for i, amount in enumerate(AMOUNTS)),
    "total loss as a kind": column_of(lambda x: f"Total loss,{x}", "kind,Loss\n"),
}


@pytest.mark.parametrize("column", [None, "loss"])
@pytest.mark.parametrize("name", SAME)
def test_files_as_people_save_them(read, name, column):
    assert_amounts(read(SAME[name], column))


@pytest.mark.parametrize("text", [column_of(str, ""), column_of(german, ""), CLEAN.partition("\n")[2]])
def test_no_header(read, text):
    assert_amounts(read(text))


@pytest.mark.parametrize(
    ("name", "page"), [("Schadenhöhe", "cp1252"), ("Výše škody", "cp1250"), ("損害額", "cp932"), ("Ущерб", "cp866")]
)
def test_a_name_in_a_code_page(read, name, page):
    assert_amounts(read(column_of(lambda x: f"7;{x}", f"id;{name}\n").encode(page), name))


@pytest.mark.parametrize("column", [None, "Loss"])
@pytest.mark.parametrize(
    ("sign", "page"),
    [("zł", "cp1250"), ("Kč", "cp1250"), ("грн", "cp1251"), ("€", "cp1251"), ("€", "mac_roman"), ("円", "cp932")],
)
def test_a_currency_shows_the_code_page(read, sign, page, column):
    assert_amounts(read(column_of(lambda x: f"a;{german(x)} {sign}", "ref;Loss\n").encode(page), column))


@pytest.mark.parametrize("delimiter", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("names", [['"3"', '"8"', '"a b"', '"9"', '"1"', '"2"'], "123456", "012345"])
def test_row_names_as_r_writes_them(read, delimiter, names):
    rows = [['"loss"', '"year"'], *([name, str(x), "2020"] for name, x in zip(names, AMOUNTS, strict=True))]
    for width in (0, 1):
        text = "".join(delimiter.join(row[: len(row) - width]) + "\n" for row in rows)
        assert_amounts(read(text, "loss"))


@pytest.mark.parametrize(
    "text", ["id,x\n1,1,250\n2,3,400.50\n", '"id","x"\n"a",12,5\n"b",3,75\n', "id;x\na;5;6\nb;7;8\n"]
)
def test_a_surplus_cell_is_not_always_a_row_name(read, text):
    with pytest.raises(ValueError, match="row 2 has 3 cells"):
        read(text, "x")


@pytest.mark.parametrize("column", [None, "Loss"])
@pytest.mark.parametrize("change", [3, 17])
@pytest.mark.parametrize(("first", "then"), [(";", " "), (",", ";"), (";", ","), (";", "\t"), ("|", ","), ("\t", ",")])
def test_a_separator_that_changes(read, first, then, change, column):
    rows = [f"2024-01-{i + 1:02}{first if i < change else then}{100 + 7 * i}.5\n" for i in range(20)]
    with pytest.raises(ValueError, match="separator"):
        read(f"Date{first}Loss\n" + "".join(rows), column)


@pytest.mark.parametrize("mark", ["NA", "n/a", "#N/A", "NULL", "NaN", "None", ".", "-", "\\N", "<NA>", "#NV"])
@pytest.mark.parametrize("prefix", ["", "a,"])
def test_a_mark_for_a_missing_value_is_an_empty_cell(read, mark, prefix):
    text = "".join(f"{prefix}{cell}\n" for cell in ["Loss", mark, *AMOUNTS[:3], mark, *AMOUNTS[3:]])
    assert_amounts(read(text, says="skipped 2 empty cells in column Loss, from row 2"))


@pytest.mark.parametrize(
    ("text", "message", "options", "amounts"),
    [
        ("year,size\n1990,5\n1991,7\n", "'year', 'size'; choose one with column", {"column": "size"}, [5, 7]),
        ("1990;5\n1991;7\n", "columns 0, 1; choose", {"column": 1}, [5, 7]),
        ('x\n"1,234"\n12\n', "'1,234' in row 2 may mean 1234 or 1.234.*decimal=", {"decimal": "."}, [1234, 12]),
        ("x\n1,234\n12\n", "may mean", {"decimal": ","}, [1.234, 12]),
        ("n;x\na;1.234\nb;950\n", "may mean", {"decimal": ","}, [1234, 950]),
        ("1,52\n2,87\n3,11\n", "one amount or 2 columns", {"delimiter": ",", "column": 1}, [52, 87, 11]),
        ("x\n5\n-3\n8\n", "'-3' in row 3 is negative", {"skip_rows": [3]}, [5, 8]),
        ("x\n5\n(3.00)\n8\n", "row 3 is negative", {"skip_rows": [3]}, [5, 8]),
        ("x\n5\n\nsee note\n8\n", "'see note' in row 4 is not an amount", {"skip_rows": [3, 4]}, [5, 8]),
        ("x\n#REF!\n5\n8\n", "'#REF!' in row 2", {"skip_rows": [2]}, [5, 8]),
        ("x\nabout 4.5\n5\n8\n", "row 2 is not an amount", {"skip_rows": [2]}, [5, 8]),
        ("12.5O\n5\n8\n", "row 1 is not an amount", {"skip_rows": [1]}, [5, 8]),
        ("x\n5\ninf\n8\n", "row 3", {"skip_rows": [3]}, [5, 8]),
        ("x\n5\n1e999\n", "row 3 is too large", {"skip_rows": [3]}, [5]),
        ("n;x\na;1,5\nb;2.5\nc;3,5\n", "'2.5' in row 3 does not fit", {"skip_rows": [3]}, [1.5, 3.5]),
        ("x\n$5\n€6\n", "several currencies", {"skip_rows": [3]}, [5]),
        ("n,x\na,5\nb,1,5\n", "row 3 has 3 cells", {"skip_rows": [3]}, [5]),
        ("n,x\na,5\nb,7\nTotal,12\n", "row 4 looks like a total", {"skip_rows": [4]}, [5, 7]),
        ("n,x\na,5\nb,7\nSubtotal A,12\nc,1\nd,2\ne,4\n", "row 4 looks", {"skip_rows": [4]}, [5, 7, 1, 2, 4]),
        ("x\n5\n7\n1\n13\n", "row 5 looks like a total", {"check_totals": False}, [5, 7, 1, 13]),
        ("n,x\na,5\nb,7\n2022 Total,12\nc,1\nd,2\ne,4\n", "row 4 looks", {"skip_rows": [4]}, [5, 7, 1, 2, 4]),
        ("n,x\na,100.4\nb,250.4\n,351\n", "row 4 looks", {"skip_rows": [4]}, [100.4, 250.4]),
        ("n,x\na,5\nb,7\nCount,2\n", "row 4 looks", {"skip_rows": [4]}, [5, 7]),
        ("n  x  t\na  5  p\nb     q\nc  7  r\n", "row 3 has too few", {"skip_rows": [3]}, [5, 7]),
        ("Year,x\n2020,$1.2m\n2021,$3m\n", "choose one with column", {"column": 0}, [2020, 2021]),
        ("n,x,t\na,1,250.00\nb,980.00,q\nc,70,\n", "row 2 seems to go on", {"skip_rows": [2]}, [980, 70]),
        ("x,x\n1,5\n3,7\n", "choose one", {"column": 0}, [1, 3]),
    ],
)
def test_the_error_names_the_cause_and_the_option_settles_it(read, text, message, options, amounts):
    with pytest.raises(ValueError, match=message):
        read(text)
    assert_amounts(read(text, **options), amounts)


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        (CLEAN, "Los", "did you mean 'Loss'"),
        (CLEAN, "date", "row 2 is not an amount"),
        (CLEAN, 2, "the first is column=0"),
        ("\n\n", None, "empty"),
        ("Loss\n", "Loss", "holds no amounts"),
        ('n,x\n"a,5\nb,6\n', "x", "row 2 has a quote"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + bytes(range(256)), None, "not a text file"),
        ("Name,Loss\nab\0,5.5\ncd,6.5\n", "Loss", "line 2 has a NUL"),
        (b"PK\x03\x04 cut short", None, "damaged"),
        (b"\xd0\xcf\x11\xe0", None, "save it as .xlsx"),
    ],
)
def test_unusable_files(read, content, column, message):
    with pytest.raises(ValueError, match=message):
        read(content, column)


@pytest.mark.parametrize(
    ("text", "message", "amounts"),
    [
        ("n,x\na,5\nb,\nc\nd,7\n", "skipped 2 empty cells in column x, from row 3", [5, 7]),
        ("date,x\n2024-01-01,\n2024-01-02,5\n", "skipped 1 empty cell in column x, from row 2", [5]),
        ("x\n5\n\n7\n\n", "skipped 1 empty cell in", [5, 7]),
        ("x\n1.234\n2.500\n", "a decimal point was taken", [1.234, 2.5]),
        ("n;x\na;1,234\nb;2,500\n", "semicolons suggest", [1.234, 2.5]),
        ("Claims, 2024\nn,x\na,5\nb,7\n", "row 2 was taken for the header", [5, 7]),
        ("Claims\nLoss\n5\n7\n", "row 2 was taken for the header", [5, 7]),
        ("Claim,2023\na,200\nb,450\n", "2023 in row 1 was taken for an amount", [2023, 200, 450]),
        ("n,x\na,5\nb,7\nc,2\n\nRetention,99\n", "rows from 6 on stand apart", [5, 7, 2, 99]),
        ("12,5\n7,25\n90,5\n", "read as one", [12.5, 7.25, 90.5]),
    ],
)
def test_what_is_skipped_or_assumed_is_said(tmp_path, text, message, amounts):
    (tmp_path / "claims.txt").write_text(text)
    with pytest.warns(UserWarning, match=message):
        assert_amounts(claims.read(tmp_path / "claims.txt"), amounts)


def test_limits_on_size(tmp_path, monkeypatch):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(_limits.CLAIMS_FILE_BYTES + 1)
    with pytest.raises(ValueError, match="limit"):
        claims.read(tmp_path / "huge.csv")
    monkeypatch.setattr(_limits, "CLAIMS_FILE_BYTES", 10**5)
    with zipfile.ZipFile(tmp_path / "packed.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", "0" * 10**6)
    with pytest.raises(ValueError, match="unpacks to"):
        claims.read(tmp_path / "packed.xlsx")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("ending", ["\r\n", "\r"])
def test_a_case_says_what_it_read(tmp_path, capsys, encoding, ending):
    (tmp_path / "data").mkdir()
    (tmp_path / "data" / "schäden.csv").write_text(CLEAN + "2024-02-01,\n")
    case = "title = 'Prämie €'\n[model]\nloading = 1\nclaim_rate = 1\nclaims.path = 'data\\schäden.csv'\n"
    (tmp_path / "case.toml").write_bytes(case.replace("\n", ending).encode(encoding))
    assert main(["solve", str(tmp_path / "case.toml")]) == 0
    out, err = capsys.readouterr()
    sizes = f"total {sum(AMOUNTS):.2f}, mean {np.mean(AMOUNTS):.8g}, largest 1500000"
    assert f"Prämie €\nRead:   schäden.csv, column Loss: 6 amounts, {sizes}" in out
    assert "skipped 1 empty cell" in err


@pytest.mark.parametrize("separator", ["\u2028", "\x85"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_unicode_line_ends_count_only_where_there_are_no_others(read, separator, end):
    rows = ["Loss,Note", f"12.5,paid{separator}2019", "33.1,b", "7.7,c"]
    assert_amounts(read(end.join(rows), "Loss"), [12.5, 33.1, 7.7])
    assert_amounts(read(separator.join(["Loss", "12.5", "33.1", "7.7"])), [12.5, 33.1, 7.7])
