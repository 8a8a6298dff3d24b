import datetime
import io

import openpyxl
import pytest

from daq.config import load_config
from daq.errors import UsageError
from tests.support.command import write_config

CLEAN = """\
name,label,register,type,scale,unit,invalid,alarms.hot.above
zone,Zone 1,100,int16,0.1,°C,0x8000,1200.5
flow,"Flow, in",1200,float32,,m3/h,,
"""
SEMICOLONS = """\
Name;Label;Register;Type;Scale;Unit;Invalid;Alarms.Hot.Above
zone;Zone 1;100;INT16;0,1;°C;8000h;1.200,5
flow;Flow, in;1.200;Float32;;m3/h;;
"""
HEADER = ["name", "label", "register", "type", "scale", "unit", "invalid", "alarms.hot.above"]
ZONE = ["zone", "Zone 1", 100, "int16", 0.1, "°C", "0x8000", 1200.5]
FLOW = ["flow", "Flow, in", 1200.0, "float32", None, "m3/h"]


def workbook(*sheets):
    book, file = openpyxl.Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


@pytest.fixture
def points(tmp_path):
    def points(content, **device):
        (tmp_path / "list").write_bytes(content.encode() if isinstance(content, str) else content)
        config = write_config(
            tmp_path,
            links={"bus": {"host": "127.0.0.1"}},
            devices={"d": {"link": "bus", "address": 1, "points_file": "list", **device}},
        )
        return load_config(config).devices["d"].points

    return points


SAVED = {
    "clean": CLEAN,
    "semicolons and decimal commas": SEMICOLONS.encode("cp1252"),
    "Excel's Unicode text": SEMICOLONS.replace(";", "\t").replace("\n", "\r\n").encode("utf-16"),
    "a mark": CLEAN.encode("utf-8-sig"),
    "a separator line": "sep=;\n" + SEMICOLONS,
    "a title and empty rows": "Oven 3 points,,\n\n" + CLEAN.replace("\n", "\n,,,\n"),
    "stray spaces": SEMICOLONS.replace(";", " ; "),
    "hex": CLEAN.replace(",100,", ",0x64,"),
    "remarks": CLEAN.replace("above\n", "above,Comment\n# spare below\n").replace(".5", ".5,new"),
    "a workbook": workbook([["About this list"]], [["Oven 3"], [], HEADER, ZONE, [], FLOW]),
}


@pytest.mark.parametrize("way", SAVED)
def test_a_list_as_people_save_it(points, way):
    found = points(SAVED[way])
    zone, flow = found.values()
    assert list(found) == ["zone", "flow"]
    assert (zone.label, zone.register, zone.type, zone.unit) == ("Zone 1", 100, "int16", "°C")
    assert (zone.scale, zone.invalid, zone.alarms["hot"].above) == (0.1, [0x8000], 1200.5)
    assert (flow.label, flow.register, flow.type, flow.scale) == ("Flow, in", 1200, "float32", None)


BAD = {
    "row 2, column type: ": CLEAN.replace("int16", "int17"),
    "row 3, column name: 'zone' is repeated": CLEAN.replace("flow,", "zone,"),
    "row 3, column name: is empty": CLEAN.replace("flow,", ","),
    "row 4, column name: needs 'register'": CLEAN + "Total\n",
    "row 1, column 'regster': is not known; did you mean 'register'?": CLEAN.replace("gis", "gs"),
    "row 2, column 9: has no heading; is a decimal comma": CLEAN.replace("0.1", "0,1"),
    "row 2, column scale: '1,500' could be read in two ways": "name;ref;scale\na;40001;1,500\n",
    "row 2, column label: holds several rows": CLEAN.replace("Zone", '"Zone').replace('"F', "F"),
    "row 5, column register: looks like a total": "name,register\na,1\nb,2\nc,4\nTotal,7\n",
    "has no header": CLEAN.replace("name", "what"),
    "has no points": "name,register\n",
    "more than the limit of 20,000 rows": "name,register\n" + "a,1\n" * 20_001,
    "row 2, column register: is a formula": workbook([HEADER, ["a", None, "=1+1"]]),
    "row 2, column label: has been turned into a date": workbook(
        [HEADER, ["a", datetime.date(2026, 1, 2), 1]]
    ),
    "are both point lists": workbook([HEADER, ZONE], [HEADER, FLOW]),
    "is damaged": workbook([HEADER, ZONE])[:300],
    "is an old .xls file": b"\xd0\xcf\x11\xe0" + bytes(100),
}


@pytest.mark.parametrize("words", BAD)
def test_an_error_names_the_row_and_the_column(points, words):
    with pytest.raises(UsageError) as refusal:
        points(BAD[words])
    assert words in str(refusal.value)


def test_the_configs_own_keys_win(points):
    zone = points(CLEAN, points={"zone": {"label": "Top"}})["zone"]
    assert (zone.label, zone.register) == ("Top", 100)


def test_a_list_can_label_a_profiles_points(points):
    assert points("Name,Label\nINPUT_1,Top\n", profile="mtl838c")["input_1"].label == "Top"
