"""The same sheets as .xlsx, .xls and .ods. Each writer takes rows by the name of their sheet."""

import io
import zipfile
from datetime import date, datetime, time
from typing import NamedTuple
from xml.sax.saxutils import escape

import openpyxl
import xlwt


class Styled(NamedTuple):
    value: float
    style: str
    shown: str


ERROR = "#REF!"
_STYLES = {datetime: "yyyy-mm-dd hh:mm:ss", date: "yyyy-mm-dd", time: "hh:mm:ss"}


def _cells(rows):
    for at, row in enumerate(rows):
        for column, cell in enumerate(row):
            if isinstance(cell, Styled):
                yield at, column, cell.value, cell.style
            elif cell is not None:
                yield at, column, cell, _STYLES.get(type(cell), "General")


def as_xlsx(sheets):
    book, data = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == "Hidden" else "visible"
        for row, column, value, style in _cells(rows):
            sheet.cell(row + 1, column + 1, value).number_format = style
    book.save(data)
    return data.getvalue()


def as_xls(sheets):
    book, data = xlwt.Workbook(style_compression=2), io.BytesIO()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        sheet.visibility = int(name == "Hidden")
        for row, column, value, style in _cells(rows):
            if value == ERROR:
                sheet.row(row).set_cell_error(column, value)
            else:
                sheet.write(row, column, value, xlwt.easyxf(num_format_str=style))
    book.save(data)
    return data.getvalue()


def _ods_cell(cell):
    if cell is None:
        return "<table:table-cell/>"
    shown, about = cell, '"string"'
    if cell == ERROR:
        about = '"string" office:string-value="" table:formula="of:=[.#REF!]"'
    elif isinstance(cell, Styled):
        kind = "percentage" if "%" in cell.style else "float"
        shown, about = cell.shown, f'"{kind}" office:value="{cell.value}"'
    elif isinstance(cell, date):
        about = f'"date" office:date-value="{cell.isoformat()}"'
    elif isinstance(cell, time):
        about = f'"time" office:time-value="PT{cell:%HH%MM%SS}"'
    elif not isinstance(cell, str):
        about = f'"float" office:value="{cell}"'
    text = f"<text:p>{escape(str(shown))}</text:p>"
    return f"<table:table-cell office:value-type={about}>{text}</table:table-cell>"


def as_ods(sheets):
    # LibreOffice fills each row and each sheet out to its end.
    more_cells = '<table:table-cell table:number-columns-repeated="1000"/>'
    more_rows = f'<table:table-row table:number-rows-repeated="1048000">{more_cells}'
    tables = "".join(
        f'<table:table table:name="{name}" table:style-name="{name}">'
        + "".join(
            f"<table:table-row>{''.join(map(_ods_cell, row))}{more_cells}</table:table-row>"
            for row in rows
        )
        + f"{more_rows}</table:table-row></table:table>"
        for name, rows in sheets.items()
    )
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text", "style")
    )
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:automatic-styles>"
            '<style:style style:name="Hidden" style:family="table">'
            '<style:table-properties table:display="false"/></style:style>'
            f"</office:automatic-styles><office:body><office:spreadsheet>{tables}"
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return data.getvalue()


WRITERS = {"xlsx": as_xlsx, "xls": as_xls, "ods": as_ods}
