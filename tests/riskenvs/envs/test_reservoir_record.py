"""Inflow files as people save them."""

from pathlib import Path

import pytest

from riskenvs.problems.reservoir.nile import NILE
from riskenvs.problems.reservoir.record import read_record


def read(folder, text, encoding="utf-8"):
    (folder / "river.csv").write_bytes(text.encode(encoding))
    return read_record(folder / "river.csv")


def test_the_shipped_nile_is_the_published_one():
    path = Path(__file__).resolve().parents[4] / "shared" / "data" / "nile.csv"
    if not path.is_file():
        pytest.skip("Cobb's record of the Nile is not in ../shared/data")
    assert read_record(path) == list(NILE)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize(
    "text",
    [
        "inflow\n2.5\n1200\n0\n",
        "inflow\n2,5\n1200\n0\n",
        "inflow\n2,50\n1.200,00\n0,00\n",
        "inflow,\n2.5,\n1200,\n0,\n",
        "Río Claro\r\n\r\nYear;Flow (1e8 m³);;\r\n2001;2,5;;\r\n2002;1.200,0;;\r\n2003;0;;\r\n",
        ",volume,year\n0,2.5,2001.0\n1,1.2E3,2002.0\n2,0,2003.0\n",
        "year\tinflow\n2003\t0\n2002\t1200\n2001\t2.5\n",
        "water year,runoff\n1999/00,2.5\n2000/01,1200\n2001/02,0\n",
        "year,month,q\n2001,Nov,2.5\n2001,Dec,1200\n2002,Jan,0\n",
        "date,discharge\n2001-12-01,2.5\n2002-01-01,1200\n2002-02-01,0\n",
    ],
)
def test_every_way_of_saving_gives_the_same_record(tmp_path, text, encoding):
    assert read(tmp_path, text, encoding) == [2.5, 1200, 0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1\n2\n", "no header"),
        ("inflow\n#N/A\n1\n2\n", "line 2.*missing"),
        ("inflow\n1\n#N/A\n2\n", "line 3.*missing"),
        ("inflow\n1\n2\n#DIV/0!\n", "line 4.*missing"),
        ("inflow\n1,200\n900\n", "line 2.*thousands"),
        ("inflow\n2001,5\n2002,7\n2003,4\n", "line 2 has 2 cells"),
        ("year,inflow\n2001,1\n2002,\n", "line 3, column 'inflow'.*missing"),
        ("year,inflow\n2001,1\n2002,-999\n", "line 3.*negative"),
        ("year,inflow\n2001,1\n2002,80%\n", "line 3.*share"),
        ("year,inflow\n2001,1\n2003,2\n", "line 3.*from 2001 to 2003"),
        ("year,inflow\n2001,1\n2001,2\n", "line 3.*twice"),
        ("year,inflow\n2001,1\n2002,2\nTotal,3\n", "line 4, column 'year'"),
        ("date,inflow\n2001-02-01,1\n2001-01-01,2\n", "line 3.*oldest first"),
        ("date,inflow\n1/1/01,1\n1/2/01,2\nTotal,3\n", "line 4.*sum up"),
        ("year;inflow\n2001;1.200\n2002;900\n", "line 2.*thousands"),
    ],
)
def test_a_doubtful_record_is_refused_at_its_line(tmp_path, text, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)


@pytest.mark.parametrize(
    ("cells", "line"), [("\n1\n2\n", 2), ("1\n\n2\n", 3), ("1\n2\n\n", 4), ('1\n2\n""\n', 4)]
)
def test_a_gap_in_a_lone_column_gives_a_warning(tmp_path, cells, line):
    with pytest.warns(UserWarning, match=f"line {line} has no inflow"):
        assert read(tmp_path, f"inflow\n{cells}") == [1, 2]
