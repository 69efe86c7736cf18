"""CSV files as people save them."""

import csv
import io
import subprocess
import sys

import numpy as np
import pytest

from fracpar.data.tables import text
from fracpar.data.tables.reading import read_table
from fracpar.data.tables.writing import write_extended
from fracpar.errors import InputError

NAN = float("nan")


@pytest.fixture
def read(tmp_path):
    def read(contents, columns=("x", "v"), encoding="utf-8"):
        path = tmp_path / "t.csv"
        path.write_bytes(contents if isinstance(contents, bytes) else contents.encode(encoding))
        return read_table(path, columns)

    return read


def extended(table, **added):
    stream = io.StringIO()
    write_extended(stream, table, added)
    return list(csv.reader(io.StringIO(stream.getvalue())))


@pytest.mark.parametrize(
    "contents",
    [
        "x,v\n1.5,-2\n1234.5,0.25",
        "X ; V\r\n1,5 ; −2\r\n1\u00a0234,5 ; ,25\r\n\x1a",
        "sep=|\nx|v\n1.5|-2\n1'234.5|2.5D-1\n",
        'Wells "2024\n\nx\tv\t\r1,5\t-2\t\r\t\t\r1.234,5\t0,25\t\r',
        '"x","v"\n"1,5" ,"-2"\n"1234,5","0,25"\n',
        'x,v,\n1.5,-2,\n,,\n"1,234.5",0.25\n',
        '"","x","v"\n"1",1.5,-2\n"2",1234.5,0.25\n',
        '"x" "v"\n"1" 1.5 -2\n"2" 1234.5 0.25\n',
        "# x v\n1.5  -2 \n# 7 7\n1234.5 0.25\n",
        '# x, v\nid,v,x,note\n#1,-2,1.5\n#2,0.25,1234.5,"two\nlines"\n',
        "x,v\n1.5,-2\nx,v\n1234.5,0.25\n",
        "X,x,v\n9,1.5,-2\n9,1234.5,0.25\n",
    ],
)
def test_spellings_of_one_table(read, contents):
    assert read(contents).numbers.tolist() == [[1.5, -2], [1234.5, 0.25]]


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Höhe", "cp1252"), ("Höhe", "mac-roman"), ("Глубина", "cp1251"), ("深さ", "cp932")]
    + [("Höhe", f"utf-{kind}") for kind in ("8-sig", "16", "16-le", "16-be", "32", "32-be")],
)
def test_encodings(read, name, encoding):
    table = read(f"{name};x\n1,5;2\n", [name.upper()], encoding)
    assert (table.header, table.numbers.tolist()) == ([name, "x"], [[1.5]])


def test_missing_values_and_lines(read):
    table = read('title\n\nx,v,n\n1,NA,"a\nb"\n\n#N/A,2\n3\n4,#DIV/0!\n-,nan\n')
    expected = [[1, NAN], [NAN, 2], [3, NAN], [4, NAN], [NAN, NAN]]
    np.testing.assert_array_equal(table.numbers, expected)
    assert table.lines.tolist() == [4, 7, 8, 9, 10]


@pytest.mark.parametrize(
    ("contents", "value"),
    [
        ("x,v\n1,1.234\n", 1.234),
        ("x;v\n1;1,234\n", 1.234),
        ("x\tv\n0,5\t1,234\n", 1.234),
        ("x;v\n0.5;1.234\n", 1.234),
        ("x;v\n1;1.234\n2;1.234,5\n", 1234),
        ('x,v\n1,"1,234"\n2,"1,234,567"\n', 1234),
    ],
)
def test_other_cells_tell_what_a_mark_means(read, contents, value):
    assert read(contents).numbers[0, 1] == value


def test_a_lone_column_has_decimal_commas(read):
    assert read("V\n\nv\n1,5\n", ["v"]).numbers.tolist() == [[1.5]]


@pytest.mark.parametrize(
    ("contents", "message"),
    [
        ("x;v\n1;2\n0,5;1.234\n", 'row 3, column "v": "1.234" may mean 1234 or 1.2340'),
        ("x;v\n1;1.234\n", "row 2.*may mean"),
        ("x\tv\n1\t1,234\n", "row 2.*may mean"),
        ('x,v\n0.5,"1,234"\n', "row 2.*may mean"),
        ("x,v\n1,2\n1,2,5\n", "row 3 has 3 cells.*decimal comma"),
        ("x,v,note\n1,2,\n1,2,5,\n", "row 3 has 4 cells"),
        ("x,v\nm,kg\n1,2\n", 'row 2, column "x": "m" is not a finite number'),
        *((f"x;v\n1;{cell}\n", "row 2.*not a finite") for cell in ("<5", "inf", "1_0", "1,2,3")),
        ('x,v,n\n1,2,"a\n3,4,b\n5,6,"c"\n', "row 2 has a quotation mark"),
        ("id,x,v\na,1,2\n#b,3,4\n", "row 3 starts with #"),
        ("x v w\n1 2\n", "row 2 lacks a cell"),
        ("x,v,v\n1,2,3\n", 'columns 2 and 3 are both named "v"'),
        ("A title\nx;vv\n1;2\n", 'no column "v". Did you mean "vv". Row 2 has'),
        ("id,x,v\na,1,2\nTotal,1,2\n", "row 3 seems to sum up"),
        ("x,v\n" + "1,2\n" * 6 + "6,12\n", "row 8 seems to sum up"),
        ("1,2\n3,4\n", "no header"),
        ("x,v\n", "no row below"),
        ("\n", "empty"),
        (b"PK\x03\x04\0\0", "xlsx.*Save the table as CSV"),
        (b"\0\1\2\3\0", "not a text file"),
    ],
)
def test_refusals(read, contents, message):
    with pytest.raises(InputError, match=f"t.csv: .*{message}"):
        read(contents)


def test_size_limit(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_BYTES", 5)
    with pytest.raises(InputError, match="at most"):
        read("x,v\n1,2\n")


def test_repeated_rows_are_plain_and_no_formulas(read):
    table = read(
        "id;x;v;=depth;Mean;note\n007;1,5;NA;−0,50;1.2.2024;=1+1\n"
        '-x;+2;1.234,5;1.000,25;-3;"a;@b"\n'
    )
    assert extended(table, mean=np.array([0.1 + 0.2, NAN])) == [
        ["id", "x", "v", "'=depth", "Mean_input", "note", "mean"],
        ["007", "1.5", "", "-0.50", "1.2.2024", "'=1+1", "0.30000000000000004"],
        ["'-x", "2", "1234.5", "1000.25", "-3", "a;'@b", ""],
    ]


@pytest.mark.parametrize("seed", range(40))
def test_any_dialect_gives_the_numbers_and_survives_a_round_trip(read, seed):
    random = np.random.default_rng(seed)
    numbers = random.normal(size=(12, 2)) * 10.0 ** random.integers(-8, 9, size=(12, 2))
    numbers[random.random(numbers.shape) < 0.1] = NAN
    mark, stream = random.choice([".", ","]), io.StringIO()
    writer = csv.writer(
        stream,
        delimiter=random.choice(list(",;\t")),
        lineterminator=random.choice(["\n", "\r\n", "\r"]),
        quoting=int(random.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])),
    )
    writer.writerows([["Données, 2024"], []] * random.integers(2) + [["V", "name", "x"]])
    for x, v in numbers.tolist():
        note = "w" + "".join(random.choice(list(',;"\t é=-'), 3))
        writer.writerow([repr(v).replace(".", mark), note, repr(x).replace(".", mark)])
    table = read(stream.getvalue(), encoding=random.choice(["utf-8-sig", "utf-16", "cp1252"]))
    np.testing.assert_array_equal(table.numbers, numbers)
    stream = io.StringIO()
    write_extended(stream, table, {"w": numbers[:, 1]})
    again = read(stream.getvalue(), ["x", "v", "w"])
    np.testing.assert_array_equal(again.numbers, numbers[:, [0, 1, 1]])


def test_tables_need_neither_firedrake_nor_mpi():
    code = "import sys, fracpar.data.tables.writing\n"
    code += "assert not {'firedrake', 'mpi4py'} & {*sys.modules}"
    subprocess.run([sys.executable, "-c", code], check=True)
