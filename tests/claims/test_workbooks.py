import datetime
import io
import re
import zipfile

import openpyxl
import pytest
import xlwt
from claim_files import AMOUNTS, assert_amounts, reader
from openpyxl.worksheet.formula import ArrayFormula

DAY = datetime.date(2024, 1, 1)
ROWS = [["Motor claims"], [], [None, "Date", "Loss"], *([None, DAY, amount] for amount in AMOUNTS)]


@pytest.fixture
def read(tmp_path):
    return reader(tmp_path)


def saved(book):
    book.save(content := io.BytesIO())
    return content.getvalue()


def xlsx(hidden=(), formats=(), **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
        for number in hidden:
            sheet.row_dimensions[number].hidden = True
        for number, code in enumerate(formats, 4):
            sheet.cell(number, 3).number_format = code
    return saved(book)


def xls(hidden=(), formats=(), **sheets):
    book, codes = xlwt.Workbook(), dict(enumerate(formats, 3))
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                code = "yyyy-mm-dd" if cell is DAY else codes.get(i, "General")
                if str(cell).startswith("#"):
                    sheet.row(i).set_cell_error(j, {"#DIV/0!": 0x07, "#N/A": 0x2A}[cell])
                else:
                    sheet.write(i, j, cell, xlwt.easyxf(num_format_str=code))
        for number in hidden:
            sheet.row(number - 1).hidden = True
    return saved(book)


def rewritten(content, pattern, replacement):
    """The workbook as another program would write it."""
    result = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(result, "w") as new:
        assert any(re.search(pattern, old.read(name).decode()) for name in old.namelist())
        for name in old.namelist():
            new.writestr(name, re.sub(pattern, replacement, old.read(name).decode()))
    return result.getvalue()


def ending_in(last):
    return [*ROWS, [None, None, last]]


@pytest.mark.parametrize("write", [xlsx, xls])
class TestBothFormats:
    def test_the_sheet_and_the_column_are_found(self, read, write):
        assert_amounts(read(write(Notes=[["synthetic"]], Data=[*ROWS[:3], [None, DAY, "1,234.50"], *ROWS[4:]])))
        content = write(Data=ROWS, Rates=[["rate"], [0.02]])
        with pytest.raises(ValueError, match=r"'Data', 'Rates'.*choose one with sheet"):
            read(content)
        assert_amounts(read(content, sheet="data"))
        assert_amounts(read(content, "loss"))

    @pytest.mark.parametrize(
        ("last", "message"), [("#DIV/0!", "not an"), (True, "not an"), (DAY, "not an"), (sum(AMOUNTS), "total")]
    )
    def test_a_cell_that_is_no_claim(self, read, write, last, message):
        with pytest.raises(ValueError, match=f"row 10.*{message}"):
            read(write(Data=ending_in(last)))

    def test_a_missing_value(self, read, write):
        assert_amounts(read(write(Data=ending_in("#N/A")), says="skipped 1 empty cell"))

    def test_hidden_rows(self, read, write):
        content = write(Data=ROWS, hidden=[1, 4, 5])
        assert_amounts(read(content, says=r"hidden.*skip_rows=\[4, 5\]"))
        assert_amounts(read(content, skip_rows=[4, 5]), AMOUNTS[2:])

    @pytest.mark.parametrize("other", ["[$¥-411]#,##0", '"$"#,##0.00', '0.00\\ "CHF"', "[$USD] 0", "\\£0"])
    def test_currencies_as_formats(self, read, write, other):
        euros = ["[$€-407] #,##0.00", '#,##0.00 "EUR"', "[$-409]0.00", "_-* #,##0\\ _€_-", "0.00;[Red]0.00"]
        assert_amounts(read(write(Data=ROWS, formats=euros)))
        read(write(Data=ROWS, formats=[*euros, other]), says="formats show several currencies")

    def test_a_file_cut_short(self, read, write):
        with pytest.raises(ValueError, match="damaged"):
            read(write(Data=ROWS)[:1500])


@pytest.mark.parametrize("formula", ["=C4*2", "='Large losses'!A1", ArrayFormula("C10", "=SUM(C4:C5*2)")])
def test_a_formula_with_no_value(read, formula):
    content = xlsx(Data=ending_in(formula))
    with pytest.raises(ValueError, match="row 10 holds a formula"):
        read(content)
    assert_amounts(read(content, skip_rows=[10]))


def test_what_a_formula_stores(read):
    def storing(formula, value, kind="n"):
        return rewritten(
            xlsx(Data=ending_in(formula)), r'"C10">(<f>.*</f>)<v ?/?>(</v>)?', rf'"C10" t="{kind}">\1<v>{value}</v>'
        )

    assert_amounts(read(storing("=C4*2", 2469)), [*AMOUNTS, 2469])
    assert_amounts(read(storing('=IF(C4<0,1,"")', "", "str")))
    read(storing("=C4*2", 0), says="never have been calculated")
    with pytest.raises(ValueError, match="row 10 looks like a total"):
        read(storing("=SUBTOTAL(9,C6:C7)", 1321.75))
    assert_amounts(read(xls(Data=ending_in(xlwt.Formula("C4*2"))), says="never have been calculated"))


def test_strict_open_xml(read):
    namespaces = r"http://schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006/"
    assert_amounts(read(rewritten(xlsx(Data=ROWS), namespaces, r"http://purl.oclc.org/ooxml/\1/")))
