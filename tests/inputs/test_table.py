import math

import pytest

from swipt_phy.base.errors import InputError
from swipt_phy.inputs import read_labelled_table

COLUMNS = ("gain", "gain_db", "input_dbm", "efficiency", "efficiency_percent")


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text, encoding="utf-8")
        table, _ = read_labelled_table(tmp_path / "t.csv", COLUMNS)
        return {name: values.tolist() for name, values in table.items()}

    return read


@pytest.mark.parametrize(
    "text",
    [
        "input_dbm,efficiency\n-10.125,0.25\n5,0.5",
        "Input (dBm);EFFICIENCY\n-10,125;0,25\n5;0,5\n",
        "sep=;\ninput_dbm;efficiency;\n-10.125;0.25;\n;;\n5;0.5;\n",
        "InputdBm\tnote\tEfficiency\n\u221210,125\ta, b\t25 %\n5\t\t50%\n",
        'input_dbm, efficiency\n"-10,125", "0,25"\n"5", "0,5"\n',
        "Efficiency\nbench 3, May\n\ninput_dbm,efficiency\n\n-10.125,0.25\n\n5,0.5\n\nSaved by the meter\n",
        "# input_dbm efficiency\n-1.0125e+01  2.5e-01\n 5.0 0.5\n",
        'input_dbm,efficiency\n# 5" horn\n-10.125,0.25\ninput_dbm,efficiency\n5,0.5\n',
        'k,note,efficiency,input_dbm\n0,"two\nlines",0.25,-10.125\n1,,0.5,5\nMean,,0.375,-2.6\n',
        "| input_dbm | efficiency |\n|---|---|\n| -10.125 | 0.25 |\n| 5 | 0.5 |\n",
        "input_dbm,efficiency\n[dBm],-\n-10.125 dBm,0.25\n5dBm,0.5\n",
        "```csv\nformat,input_dbm,efficiency,gain\n1,-10.125,0.25,\n1,5,0.5,\n```\n",
    ],
)
def test_tables_as_people_save_them(read, text):
    assert read(text) == {"input_dbm": [-10.125, 5], "efficiency": [0.25, 0.5]}


@pytest.mark.parametrize(
    ("text", "table"),
    [
        ("gain\n0,5\n0,25\n", {"gain": [0.5, 0.25]}),
        ("gain (dB)\n-3\n-inf\n", {"gain_db": [-3, -math.inf]}),
        ("k;gain_db\n0;-31,125\n", {"gain_db": [-31.125]}),
        ("Efficiency %\n45%\n", {"efficiency_percent": [45]}),
    ],
)
def test_units_and_decimal_marks_come_from_the_table(read, text, table):
    assert read(text) == table


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("k\tgain\n0\t1,500\n", "line 2: gain: '1,500' can be read in two ways; write 1.5000 or 1500"),
        ("k;gain\n0;0,5\n1;1.500\n", "line 3: gain: '1.500' can be read in two ways"),
        ("k,gain\n0,0,5\n", "line 2: '0,0,5' has more values than the header has names; use decimal points"),
        ("k,gain\n0,1\n1,\n", "line 3: gain has no value"),
        ('gain\n1\n""\n2\n', "line 3: gain has no value"),
        ("gain,input_dbm\n1,1\n-,-\n2,2\n", "line 3: gain: '-' is not a number"),
        ("gain\n1\n#DIV/0!\n", "line 3: gain: '#DIV/0!' is not a number"),
        ("gain\n1\nNaN\n", "line 3: gain: 'NaN' is not a finite number"),
        ("gain\n1\nnot measured\n", "line 3: gain: 'not measured' is not a number"),
        ("gain\ndB\n-3\n", "line 2: gain: 'dB' is not a number"),
        ("gain\n-3 dB\n", "line 2: gain: '-3 dB' is not a number"),
        ("gain,Gain\n1,2\n", "line 1: the column gain appears twice"),
        ("format,gain\n2,1\n", "line 2: format '2' is unknown"),
        ("efficency\n1\n", "is 'efficency' meant as efficiency?"),
        ("1,2\n3,4\n", "has no header line"),
        pytest.param("gain" + ",a" * 9999 + "\n1" * 9999, "more rows than the limit", id="huge"),
        ("gain\n", "has no numbers below the header"),
        ('gain,note\n1,"a\n2,b\n3,c\n', "line 2: a quote is never closed"),
    ],
)
def test_a_refusal_names_the_line_and_the_value(read, text, message):
    with pytest.raises(InputError) as caught:
        read(text)
    assert message in str(caught.value)
