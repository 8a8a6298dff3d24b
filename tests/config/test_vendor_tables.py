"""Point lists that are copied from a maker's register table."""

import io

import openpyxl
import pytest

from daq.config import load_config
from daq.config.doubts.review import warnings_of
from daq.errors import UsageError
from daq.model import Quality
from daq.points.config import PointSettings
from daq.points.generic import generic_point
from tests.support.command import write_config


@pytest.fixture
def read(tmp_path):
    def read(content, devices=1):
        (tmp_path / "list").write_bytes(content.encode() if isinstance(content, str) else content)
        device = {"link": "bus", "address": 1, "points_file": "list"}
        config = load_config(
            write_config(
                tmp_path,
                links={"bus": {"host": "127.0.0.1"}},
                devices={f"d{number}": dict(device) for number in range(devices)},
            )
        )
        return config.devices["d0"].points, "\n".join(warnings_of(config))

    return read


def test_a_makers_headings_types_and_dashes(read):
    points, said = read(
        "Tag,Address,Data Type,Units,Multiplier,R/W,Description\n"
        "flow,30001,REAL,m3/h,-,R,Flow\nset,40011,INT,°C,0.1,R/W,-\nrun,00001,BIT,-,n/a,R/W,-\n"
    )
    assert [(p.location, p.type, p.unit, p.scale, p.writable) for p in points.values()] == [
        (("input", 0), "float32", "m3/h", None, False),
        (("holding", 10), "int16", "°C", 0.1, False),
        (("coil", 0), "bool", None, None, False),
    ]
    assert not said


@pytest.mark.parametrize(
    ("content", "key", "values", "words"),
    [
        ("Ref,Offset,Name\n40001,0,a\n40002,1,b\n40009,8,c", "offset", [None] * 3, "not added"),
        ("Ref,Offset,Name\n40011,0x0A,a\n40012,0x0B,b", "offset", [None] * 2, "not added"),
        ("Ref,Offset,Name\n41001,0,a\n41002,1,b", "offset", [0, 1], "follows the address"),
        ("Ref,Offset,Name\n40011,10,a", "offset", [10], "looks like the address"),
        ("Ref,Offset,Name\n40001,-40,a\n40002,-40,b\n40003,0,c", "offset", [-40, -40, 0], ""),
        ("Name,Register\na,40001", "register", [40001], "row 2, column register: 40001 looks"),
        ("Name,Address\na,0\nb,7", "register", [0, 7], ""),
        ("Name;Address\na;40.001\nb;40002,3", "ref", ["40001", "40002"], ""),
        ("Name,Address\na,40000\nb,40002", "register", [40000, 40002], "looks like a reference"),
        ("Name,Address\na,1\nb,7", "register", [1, 7], "count from 1"),
        ("Name,Ref,Type\na,40001.0,bool\nb,40001.12,bool", "bit", [0, 12], ""),
        ("Name,Ref,Type\na,40001.0,bool", "bit", [0], ""),
        ("Name;Ref\na;40001,0\nb;40001,1", "bit", [0, 1], ""),
        ("Name,Ref\na,40001.0\nb,40002.0", "bit", [None, None], ""),
        ("Name,Ref,Type\na,40001.0,bool\nb,40002.0,int16", "bit", [None, None], "any bit"),
        ("Name,Ref,Invalid\na,40001,32 767\nb,40002,65\xa0535", "invalid", [[32767], [65535]], ""),
        ("Name,Ref,Invalid\na,40001,12 345", "invalid", [[12, 345]], "several values"),
        ("Name,Ref,Invalid\na,40001,0 255", "invalid", [[0, 255]], ""),
        ("Name,Ref\na,40001\n#2 burner,40002", "ref", ["40001"], "row 3, column name: '#2 burner'"),
        ("Name,Ref\na,40001\n#spare,40002\n##2 burner,40003", "ref", ["40001"], ""),
    ],
)
def test_the_right_value_or_a_warning(read, content, key, values, words):
    points, said = read(content)
    assert [getattr(point, key) for point in points.values()] == values
    assert words in said if words else not said


def saved(rows, merged=(), formats=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for cell, number_format in formats:
        book.active[cell].number_format = number_format
    book.save(file)
    return file.getvalue()


def test_a_merged_cell_counts_for_each_of_its_rows(read):
    rows = [["name", "register", "scale"], ["Zones"], ["a", 0, 0.1], ["b", 1], [], ["c", 2]]
    points, said = read(saved(rows, merged=["A2:C2", "C3:C5", "A4:A5"]))
    assert {name: point.scale for name, point in points.items()} == {"a": 0.1, "b": 0.1, "c": None}
    assert not said


def test_a_merged_cell_gives_way_in_a_row_where_it_cannot_apply(read):
    header = ["name", "ref", "type", "scale", "decimals"]
    rows = [header, ["a", 40001, "int16", 0.1], ["b", 40002, None, None, 2], ["c", "00001"]]
    points, said = read(saved(rows, merged=["C2:C4", "D2:D4"]))
    found = [(point.data_type, point.scale, point.decimals) for point in points.values()]
    assert found == [("int16", 0.1, None), ("int16", None, 2), ("bool", None, None)]
    assert "row 3, column scale: the merged cell" in said and "row 4, column type" in said
    with pytest.raises(UsageError, match="row 3, column decimals"):
        read(saved([*rows[:2], ["b", 40002, None, None, 99]], merged=["C2:C3"]))


def test_a_temperature_is_refused_on_a_profiles_point_that_is_none(tmp_path):
    def load(point, **keys):
        device = {"link": "bus", "address": 1, "profile": "despatch", "points": {point: keys}}
        links = {"bus": {"host": "127.0.0.1"}}
        return load_config(write_config(tmp_path, links=links, devices={"oven": device}))

    hot = {"hot": {"above": "450 °F"}}
    assert load("pv", alarms=hot) and load("output", label="450 °F")
    for point, cause in (("output", "is in %"), ("run_state", "has no unit")):
        with pytest.raises(UsageError, match=f"above: is a temperature, but the point {cause}"):
            load(point, alarms=hot)


def test_a_bit_in_a_cell_that_is_a_number(read):
    header = ["name", "ref", "type"]
    points, _ = read(saved([header, ["a", 40001, "bool"]], formats=[("B2", "0.0")]))
    assert points["a"].bit == 0
    with pytest.raises(UsageError, match="put the bit in a column 'bit'"):
        read(saved([header, ["a", 40001.1, "bool"]]))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Offset,Name\n0,a\n1,b", "head the column 'register'"),
        ("Tag,Name,Register\nx,a,1", "another column gives the name"),
        ("Name,Address,Register\na,1,2", "another column gives the address"),
    ],
)
def test_an_unclear_heading_is_refused_with_its_cure(read, content, words):
    with pytest.raises(UsageError, match=words):
        read(content)


def test_a_shared_list_counts_for_each_device(read, monkeypatch):
    monkeypatch.setattr("daq.config.size.MAX_POINTS", 5)
    with pytest.raises(UsageError, match=r"devices\.d2: takes the config past the limit of 5"):
        read("name,register\na,0\nb,1", devices=3)


@pytest.mark.parametrize(
    ("keys", "raw", "value"),
    [
        ({"bit": 0, "bit_count": 8, "invalid": 0xFF}, 0x12FF, None),
        ({"bit": 0, "bit_count": 8, "invalid": 0xFF}, 0xFF12, 0x12),
        ({"bit": 8, "bit_count": 8, "invalid": 0xFF}, 0xFF12, None),
        ({"bit": 8, "bit_count": 8, "invalid": 0xFF}, 0x00FF, 0),
        ({"bit": 0, "bit_count": 8, "invalid": 0x8000}, 0x8000, None),
        ({"bit": 0, "bit_count": 8, "invalid": 0x80, "type": "int16"}, 0x0180, None),
        ({"bit": 0, "bit_count": 8, "invalid": -128, "type": "int16"}, 0x0180, None),
        ({"bit": 0, "invalid": 0}, 2, 0),
        ({"type": "bcd16", "invalid": 9999}, 0x9999, None),
    ],
)
def test_a_sentinel_of_a_part_of_a_register(keys, raw, value):
    quality = Quality.INVALID if value is None else Quality.GOOD
    assert generic_point("p", PointSettings(register=0, **keys)).decode(raw) == (value, quality)
