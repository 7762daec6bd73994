"""A table as people really save it reads like a clean one, or is refused with the place."""

import numpy as np
import pytest

from jaxsel.data.readers.files import read_file
from jaxsel.data.readers.options import Input

CLEAN = "C3_mu,C4_mu,Cz_µ,label\n" + "".join(
    f"{1000.5 + row},-0.25,{row}e-12,{['left', 'right'][row % 2]}\n" for row in range(6)
)
VALUES = np.array([[1000.5 + row, -0.25, float(f"{row}e-12")] for row in range(6)])
HEADER, BODY = CLEAN.split("\n", 1)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")

SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "Windows lines": CLEAN.replace("\n", "\r\n") + "\x1a",
    "old Mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "aligned by spaces": CLEAN.replace(",", "   "),
    "decimal commas": GERMAN,
    "decimal commas and spaces": GERMAN.replace(";", " "),
    "thousands": GERMAN.replace("100", "1.00"),
    "quoted thousands": CLEAN.replace("100", '"1,00').replace(".5,", '.5",'),
    "both marks": CLEAN.replace(",", ";").replace("-0.", "-0,"),
    "true minus": CLEAN.replace("-0", "\N{MINUS SIGN}0"),
    "declared separator": "sep=;\n" + CLEAN.replace(",", ";"),
    "title": "Band power, session 1\n\n" + CLEAN,
    "padded title": "Band power,,,\n2024,,,\n,,,\n" + CLEAN,
    "comments": "# rate: 256\n# " + CLEAN,
    "units": f"{HEADER}\nV2,V2,V2,\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "empty columns": "," + CLEAN.replace("\n", ",,\n,"),
    "spaces and case": CLEAN.replace(",", " , ")
    .replace("C3_mu", "c3 MU")
    .replace("4e-12 , l", "4e-12,L"),
    "row names from R": HEADER + "\n" + "".join(f'"r",{line}\n' for line in BODY.split()),
}


def read(tmp_path, content, **options):
    path = tmp_path / "table.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_file(path, Input(**options))


def features(table):
    return table.numbers([table.column(name) for name in ("C3_mu", "C4_mu", "Cz_µ")])


@pytest.mark.parametrize("form", SAVED)
def test_reads_like_the_clean_file(tmp_path, form):
    table = read(tmp_path, SAVED[form])
    np.testing.assert_array_equal(features(table), VALUES)
    assert table.texts(table.column("Label")) == ["left", "right"] * 3


@pytest.mark.parametrize("title", ["", "Band power\n"])
def test_no_header(tmp_path, title):
    table = read(tmp_path, title + BODY)
    assert table.names == ["column_1", "column_2", "column_3", "column_4"]
    np.testing.assert_array_equal(table.numbers([0, 1, 2]), VALUES)


@pytest.mark.parametrize("header", ["0,1,2,3", "8,10,12,label"])
def test_columns_named_by_numbers(tmp_path, header):
    table = read(tmp_path, f"{header}\n{BODY}")
    assert (table.names, len(table.values)) == (header.split(","), 6)


def test_options_settle_what_the_file_leaves_open(tmp_path):
    np.testing.assert_array_equal(
        features(read(tmp_path, CLEAN.encode("cp1252"), encoding="cp1252")), VALUES
    )
    with pytest.raises(ValueError, match=r"column 3 .* could not be decoded.*--encoding"):
        features(read(tmp_path, CLEAN.encode("cp1252"), encoding="utf-8"))
    unclear = "a;b\n1,234;5\n2,345;6\n"
    assert read(tmp_path, unclear, decimal=",").values[0, 0] == 1.234
    assert read(tmp_path, unclear, decimal=".").values[0, 0] == 1234
    with pytest.raises(ValueError, match="decimals or thousands: give --decimal"):
        read(tmp_path, unclear)
    with pytest.raises(ValueError, match="decimals or thousands"):
        read(tmp_path, unclear.replace(";5", ";0.5"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no table"),
        ("just\nsome words\n", "no rows of numbers"),
        (b"\x89PNG\0\0\0\1", "not a text file"),
        (CLEAN.encode("utf-16-le"), "encoding is not recognized.*--encoding.*utf-16-le"),
        (CLEAN.replace("1000.5", "1OOO.5"), "line 2, column 'C3_mu': '1OOO.5' is not a finite"),
        (CLEAN.replace("1002.5", "inf"), "line 4, column 'C3_mu': 'inf' is not a finite"),
        (CLEAN.replace("1002.5", "NA"), "line 4, column 'C3_mu': the value is missing"),
        (CLEAN.replace("1002.5", "1002,5"), "line 4 has 5 cells, but the table has 4"),
        (CLEAN.replace("1002.5", '"1002.5'), "line 4: a quotation mark is not closed"),
        (CLEAN + "1006.5,-0.", "line 8, column 'Cz_µ': the value is missing"),
        (CLEAN.replace("C4_mu", "C3_mu"), "columns 1 and 2 are both named 'C3_mu'"),
        (BODY, "the table has no header"),
    ],
)
def test_refusals_name_the_place(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        features(read(tmp_path, content))
