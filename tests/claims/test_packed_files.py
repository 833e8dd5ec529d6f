"""Compressed files, and files at the limits of size. All data is synthetic."""

import bz2
import gzip
import io
import lzma
import zipfile

import openpyxl
import pytest
from claim_files import AMOUNTS, assert_amounts, reader

from ruinfd._base import limits

TEXT = ("Loss\n" + "".join(f"{amount}\n" for amount in AMOUNTS)).encode()


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def zipped(content, names=("data/", "data/claims.csv", "__MACOSX/data/._claims.csv")):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, b"" if name.endswith("/") else content)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_files(read, pack, monkeypatch):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for cell in ("Loss", *AMOUNTS):
        book.active.append([cell])
    book.save(file)
    assert_amounts(read(pack(file.getvalue())))
    assert_amounts(read(pack(TEXT)))
    with pytest.raises(ValueError, match="damaged"):
        read(pack(TEXT)[:-6])
    monkeypatch.setattr(limits, "CLAIMS_FILE_BYTES", 10_000)
    with pytest.raises(ValueError, match="unpacks to more than the limit of 10,000 bytes"):
        read(pack(TEXT * 1000))


def test_an_archive_of_several_files(read):
    with pytest.raises(ValueError, match="holds 2 files"):
        read(zipped(TEXT, ["2023.csv", "2024.csv"]))


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_rows_are_counted_before_any_is_parsed(read, monkeypatch, end):
    monkeypatch.setattr(limits, "CLAIMS_ROWS", 3)
    assert_amounts(read(f"Loss{end}5{end}8{end}"), [5, 8])
    with pytest.raises(ValueError, match="more than 3 rows"):
        read(f'"Lo"ss{end}5{end}8{end}9')


def test_a_cell_that_is_too_long(read):
    with pytest.raises(ValueError, match="row 3 has a cell of more than 131,072 characters"):
        read(f"Loss,Note\n5,a\n8,{'x' * 140_000}\n", "Loss")
