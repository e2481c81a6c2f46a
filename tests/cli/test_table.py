import csv
import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from romkit import InputError
from romkit.cli import records, table
from romkit.cli.evaluate import evaluate_table
from romkit.cli.numbers import number
from romkit.online.parameters import Box, Range
from tests.support import cli

BOX = Box([Range("k", 0, 5000, False), Range("speed", 0, 2, False)])
CLEAN = "k,speed\n1.5,0.75\n2,1.25\n"
VARIANTS = {
    "semicolons": b"k;speed\n1,5;0,75\n2;1,25\n",
    "tabs": CLEAN.replace(",", "\t").encode(),
    "spaces": b"  k    speed\n1.5  0.75 \n 2   1.25\n",
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "old mac": CLEAN.replace("\n", "\r").encode(),
    "case and order": b" SPEED , K\n0.75, 1.5\n1.25, 2",
    "empty rows": b"\n,,\nk,speed,\n\n1.5,0.75,\n,,\n2,1.25,\n\n",
    "title": "Étude of k speed and more;;\nsep=;\nk;speed\n1,5;0,75\n2;1,25\n".encode("cp1252"),
    "quoted": b'"k","speed"\n"1,5","0,75"\n"2","1,25"\n',
    "comments": b"# k,speed\n1.5,0.75\n# a remark\n2e0,125E-2\n",
    "comments that look like rows": b'#speed,k\nk,speed\n# 3,4\n1.5,0.75\n#3,4\n# a 2" pipe, "and\n2,1.25\n',
    "a comment that looks like the header": b"k speed\n# speed,k\n1.5\t0.75\n# two words\n2 1.25\n",
    "a title that names the parameters": b"Study, k, speed\nk speed\n1.5 0.75\n2 1.25\n",
    "a title of two lines": b'"About\nspeed,k\n",\nk,speed\n1.5,0.75\n2,1.25\n',
    "percent signs": b"% k speed\n1.5 0.75\n#TODO!\n2 1.25\n",
    "markdown": b"|   k | speed |\n|----:|:------|\n| 1.5 | 0.75 |\n| 2 | 1.25 |\n",
}


def read(tmp_path, content, box=BOX):
    (tmp_path / "t.csv").write_bytes(content)
    extras, rows = table.read_table(tmp_path / "t.csv", box, False)
    return extras, list(rows)


@pytest.mark.parametrize("name", VARIANTS)
def test_variants_give_the_clean_result(tmp_path, name):
    extras, rows = read(tmp_path, VARIANTS[name])
    assert (extras, [(row.values, row.problem) for row in rows]) == ([], [([1.5, 0.75], ""), ([2, 1.25], "")])


@pytest.mark.parametrize("delimiter", [" ", ",", "\t", ";", ", "])
@pytest.mark.parametrize("header", ["k speed", "k,speed", "k, speed", "On speed, k\nk speed\nk\tspeed"])
def test_what_numpy_saves(tmp_path, delimiter, header):
    text = io.StringIO()
    np.savetxt(text, [[1.5, 0.75], [2, 1.25]], delimiter=delimiter, header=header, footer="1 1, the end")
    assert [row.values for row in read(tmp_path, text.getvalue().encode())[1]] == [[1.5, 0.75], [2, 1.25]]


@pytest.mark.parametrize(
    ("content", "extras", "cells"),
    [
        ('"k" "speed"\n"1" 1.5 0.75\n"2" 2 1.25\n', ["column_1"], ["1", "2"]),
        ("k\tspeed\n1\t1.5\t0.75\n2\t2\t1.25\n", ["column_1"], ["1", "2"]),
        ('"";"k";"speed"\n"a";1,5;0,75\n"b";2;1,25\n', ["column_1"], ["a", "b"]),
        (",k,speed\n0,1.5,0.75\n1,2,1.25\n", ["column_1"], ["0", "1"]),
        ('"Load\ncase",k,speed\n"a\n# b",1.5,0.75\nc,2,1.25\n', ["Load\ncase"], ["a\n# b", "c"]),
        ('k,speed,"Measured\nmean"\n1.5,0.75,1\n2,1.25,2\n', ["Measured\nmean"], ["1", "2"]),
        ('"a" "k" "speed"\n"3\\" pipe" 1.5 0.75\n"b" 2 1.25\n', ["a"], ['3" pipe', "b"]),
        ("K,k,speed\n300,1.5,0.75\n310,2,1.25\n", ["K"], ["300", "310"]),
        ("run,k,speed\n#1,1.5,0.75\n# 5,1,1\n#2,2,1.25\n", ["run"], ["#1", "#2"]),
        ("fit,k,speed\n#N/A,1.5,0.75\n#DIV/0!,2,1.25\n", ["fit"], ["#N/A", "#DIV/0!"]),
        (f'k,speed,log\n1.5,0.75,"{"x" * 200_000}"\n2,1.25,\n', ["log"], ["x" * 200_000, ""]),
    ],
    ids=lambda each: repr(each)[:20],
)
def test_other_columns_are_kept_as_r_pandas_and_spreadsheets_write_them(tmp_path, content, extras, cells):
    names, rows = read(tmp_path, content.encode())
    assert (names, [row.extras[0] for row in rows]) == (extras, cells)
    assert [(row.values, row.problem) for row in rows] == [([1.5, 0.75], ""), ([2, 1.25], "")]


@pytest.mark.parametrize(
    "content",
    [
        "name,k,speed\na,1.5,1,2\nb,1.5,1,2\n",
        '"name","k","speed"\n"a","1.5","1","2"\n',
        "run;k;speed\n1;1,5;1;2\n2;1,5;1;2\n",
        "# columns: k speed T\n1.5 1 2\n",
    ],
)
def test_rows_whose_cells_could_shift_are_refused(tmp_path, content):
    assert all("cells" in row.problem for row in read(tmp_path, content.encode())[1])


def test_a_line_that_is_a_row_or_a_comment_is_named(tmp_path, capsys):
    assert len(read(tmp_path, b"run,k,speed\n1,1,1\n#2,2,2\n")[1]) == 1
    assert "line 3, starts with #" in capsys.readouterr().err


def test_a_guessed_code_page_is_named(tmp_path, capsys):
    (row,) = read(tmp_path, "k,speed,note\n1,1,é ".encode() + "ë€".encode("cp1252"))[1]
    assert row.extras == ["é ë€"]
    assert "from line 2, is not UTF-8" in capsys.readouterr().err


def test_one_column_with_decimal_commas(tmp_path):
    assert [row.values for row in read(tmp_path, b"k\n1,5\n2\n", Box(BOX.ranges[:1]))[1]] == [[1.5], [2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"k;speed\n1.500;0,75\n", "line 2, column 1 (k): '1.500' is ambiguous"),
        (b"k;speed\n1.500;2\n", "line 2, column 1 (k): '1.500' is ambiguous"),
        (b'k,speed\n"1,500",0.75\n', "line 2, column 1 (k): '1,500' is ambiguous"),
        (b"k,speed\n1,5,0,75\n", "line 2, column 3: the row has more cells"),
        (b"k,speed\n1,5,1\n", "line 2, column 3: the row has more cells"),
        (b"k,speed\n#N/A,1\n", "line 2, column 1 (k): '#N/A' is not"),
        (b"k,speed\n\n1\n", "line 3, column 2 (speed): the cell is empty"),
        (b'k,speed\n"1,1\n', "line 2: a quotation mark is not closed"),
    ],
)
def test_a_bad_row_is_named_and_the_next_one_kept(tmp_path, content, message):
    first, second = read(tmp_path, content + (b"1;1\n" if b";" in content else b"1,1\n"))[1]
    assert message in first.problem and (second.values, second.problem) == ([1, 1], "")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"k,k,speed\n", "ambiguous"),
        (b"k,Speed,SPEED\n", "ambiguous"),
        (b"# run k speed\n# k versus speed\n1 1 1\n", "line 1 or line 2 could be its header"),
        (b"k,v\n1,1", "no column named speed"),
        (b"PK\3\4", "workbook"),
        (b"k [W/mK],speed (m/s)\n1,1", "converts no units"),
    ],
)
def test_a_bad_header_is_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_table_past_the_limit_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as stream:
        stream.truncate(records.MAX_BYTES + 1)
    with pytest.raises(InputError, match="past the limits"):
        table.read_table(tmp_path / "huge.csv", BOX, False)


@given(st.floats(allow_nan=False, allow_infinity=False), st.sampled_from(".,"))
def test_numbers_survive_either_decimal_mark(value, mark):
    assert number(repr(value).replace(".", mark), {mark}) == value


def test_the_command_keeps_good_rows_and_extra_text(model_file, tmp_path):
    (tmp_path / "t.csv").write_text('note;K;speed\n007;1;1\n=1+1;99;1\n"é;\nx";1,0;1\n', encoding="utf-16")
    result = cli("eval", model_file, "--table", tmp_path / "t.csv", status=1)
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [(row["note"], row["converged"]) for row in rows] == [
        ("007", "true"),
        ("'=1+1", "false"),
        ("é;\nx", "true"),
    ]
    assert rows[0]["slope[1]"] == rows[2]["slope[1]"] != rows[1]["slope[1]"] == ""
    assert "line 3, column 2 (k): k = 99 is outside" in result.stderr


def test_each_column_of_a_result_has_its_own_name(model_file, tmp_path, capsys):
    (tmp_path / "t.csv").write_text(",k,speed,a,a,a_2,converged,input_converged\n0,1,1,1,2,3,4,5\n")
    assert evaluate_table(model_file, tmp_path / "t.csv", False, True) == 0
    names, cells = csv.reader(io.StringIO(capsys.readouterr().out))
    assert len(set(names)) == len(cells) and cells[names.index("converged")] == "true"
    assert names[2:8] == ["column_1", "a", "a_3", "a_2", "input_converged", "input_converged_2"]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ('k,speed\n"1,200",1\n"70,500.5",1\n', [1200, 70500.5]),
        ("k;speed\n1.200;1\n70.500,5;1\n", [1200, 70500.5]),
        ("k;speed\n1,200;1\n1,200,000;1\n1.200;1\n", [1200, 1200000, 1.2]),
        ("k,speed\n1.200,1\n1.200.000,1\n", [1200, 1200000]),
        ("k;speed\n1,200;0,5\n70,500.5;1\n", [1200, 70500.5]),
        ("k;speed\n1,200;0.5\n2,5;1\n", [1.2, 2.5]),
        ("k;speed\n1,200;70,500.5\n", [1200]),
        ("k;speed\n1,200;1\n70,500.5;1\n2,5;1\n", ["1,200", 70500.5, 2.5]),
    ],
)
def test_a_column_shows_its_own_mark_for_thousands(tmp_path, content, expected):
    assert [row.values[0] for row in read(tmp_path, content.encode())[1]] == expected


def test_greek_headers_may_be_spelled_either_way(tmp_path):
    box = Box([Range(name, 0, 9, False) for name in ("\u00b5", "\u03d5", "\u03a6")])
    assert read(tmp_path, "\u03a6,\u03c6,\u03bc\n3,2,1\n".encode(), box)[1][0].values == [1, 2, 3]
