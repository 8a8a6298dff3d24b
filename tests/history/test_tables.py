"""Tables as users ask for them: wide, in local time, as workbooks and as Parquet."""

import asyncio
import csv
import io
import json
import subprocess
import sys
import zipfile
from datetime import datetime
from zoneinfo import ZoneInfo

import openpyxl
import pytest
from pyarrow import parquet

from daq.errors import UsageError
from daq.model import Event, Layout, PointInfo
from tests.history.asking import HOUR, MINUTE, exported, probe, rows_of
from tests.store.rig import opened, put, scan, sql
from tests.support.command import daq, write_config
from tests.support.servers import wait_until
from tests.web.rig import running

BERLIN = ZoneInfo("Europe/Berlin")
MIDNIGHT = 1_761_429_600_000  # 2025-10-26 in Berlin, when 02:00 came twice
TOP, MODE = "=Zone 1 (oven.top) [°C]", "Mode (oven.mode) last"
OVEN = Layout(
    "oven",
    (
        PointInfo("top", "=Zone 1", "°C", interval=MINUTE),
        PointInfo("mode", "Mode", states=((0, "Off"), (1, "Heating")), interval=MINUTE),
        PointInfo("load", "Load", is_text=True, interval=MINUTE),
    ),
)
GROUPS = {"line": {"label": "Line 1", "points": ["meter.inlet", "oven.top"]}}
INLET_C, INLET_F = "Inlet (meter.inlet) [°C]", "Inlet (meter.inlet) [°F]"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    """Six hours. The oven is silent from 01:30 to the second 02:00, and the meter changes unit."""
    records = [Event(MIDNIGHT + HOUR, "message", "note", "<r>=1+1</r>", "oven")]
    records.append(Event(MIDNIGHT + HOUR, "message", "note", "Elsewhere", "kiln"))
    for n in range(361):
        time = MIDNIGHT + n * MINUTE
        if not 90 < n < 180:
            records.append(scan(OVEN, time, 100.5 + n // 60 * 10 + n % 2, int(n > 200), "B7"))
        unit, value = ("°C", 20.0) if n < 270 else ("°F", 68.0)
        records.append(scan(probe("meter", "inlet", unit=unit, interval=MINUTE), time + 5, value))

    async def fill():
        async with opened(folder, max_age="100y") as store:
            await put(store, records, pack=True)

    folder = tmp_path_factory.mktemp("plant") / "data"
    asyncio.run(fill())
    return folder


HOURLY = {
    "every": HOUR,
    "wide": True,
    "zone": BERLIN,
    "start": MIDNIGHT,
    "end": MIDNIGHT + 6 * HOUR,
}


def cells(text):
    return list(csv.reader(io.StringIO(text.decode("utf-8-sig"))))


def test_a_wide_table_keeps_gaps_units_and_both_hours_apart(data):
    assert cells(exported(data, "csv", **HOURLY)) == [
        ["time (Europe/Berlin)", INLET_C, INLET_F, f"'{TOP}", MODE],
        ["2025-10-26T00:00:00+02:00", "20.0", "", "101.0", "Off"],
        ["2025-10-26T01:00:00+02:00", "20.0", "", "111.0", "Off"],
        ["2025-10-26T02:00:00+02:00", "20.0", "", "", ""],
        ["2025-10-26T02:00:00+01:00", "20.0", "", "131.0", "Heating"],
        ["2025-10-26T03:00:00+01:00", "20.0", "68.0", "141.0", "Heating"],
        ["2025-10-26T04:00:00+01:00", "", "68.0", "151.0", "Heating"],
    ]


def test_wide_readings_repeat_no_value(data):
    rows = rows_of(data, wide=True, zone=BERLIN, end=MIDNIGHT + 10)
    assert [list(row.values()) for row in rows] == [
        ["2025-10-26T00:00:00.000+02:00", None, 100.5, "Off", "B7"],
        ["2025-10-26T00:00:00.005+02:00", 20.0, None, None, None],
    ]
    with pytest.raises(UsageError, match="a text has no statistics"):
        exported(data, every=HOUR, points=[("oven", "load")])


def test_libreoffice_opens_a_workbook(data, tmp_path):
    (file := tmp_path / "week.xlsx").write_bytes(exported(data, "xlsx", **HOURLY))
    profile = f"-env:UserInstallation={(tmp_path / 'office').as_uri()}"
    command = ["soffice", profile, "--headless", "--convert-to", "xlsx", "--outdir", "again", file]
    subprocess.run(command, cwd=tmp_path, check=True, capture_output=True)
    book = openpyxl.load_workbook(again := tmp_path / "again" / file.name)
    assert book.sheetnames == ["Data", "Chart", "Events"]
    sheet = book["Data"]
    assert (sheet["D1"].value, sheet["D1"].data_type) == (TOP, "s")
    assert openpyxl.load_workbook(file)["Data"].freeze_panes == "B2"
    assert list(sheet.values)[3:5] == [
        (datetime(2025, 10, 26, 2), 20, None, None, None, "+02:00"),
        (datetime(2025, 10, 26, 2), 20, None, 131, "Heating", "+01:00"),
    ]
    assert [cell.row for cell in sheet["D"] if cell.fill.fill_type] == [3]
    assert "<r>=1+1</r>" in list(book["Events"].values)[1]
    assert sum("charts/chart" in name for name in zipfile.ZipFile(again).namelist()) == 2


def test_a_full_sheet_goes_on_in_another(data, monkeypatch):
    monkeypatch.setattr("daq.history.tables.workbook.SHEET_ROWS", 200)
    book = openpyxl.load_workbook(io.BytesIO(exported(data, "xlsx", points=[("meter", "inlet")])))
    assert book.sheetnames == ["Data", "Data 2", "Chart", "Events", "Chart data", "Chart data 2"]
    rows = [row for name in ("Data", "Data 2") for row in list(book[name].values)[1:]]
    assert [row[3] for row in rows] == [20] * 270 + [68] * 91


def test_parquet_has_types_and_its_absence_a_cure(data, monkeypatch):
    wide = parquet.read_table(io.BytesIO(exported(data, "parquet", **HOURLY)))
    assert str(wide.schema.field("time").type) == "timestamp[ms, tz=Europe/Berlin]"
    assert wide[TOP].to_pylist() == [101, 111, None, 131, 141, 151]
    raw = parquet.read_table(io.BytesIO(exported(data, "parquet", end=MIDNIGHT + 1)))
    assert (raw["value"].to_pylist(), raw["text"].to_pylist()) == (
        [100.5, 0, None],
        [None, None, "B7"],
    )
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(UsageError, match="pip install pyarrow"):
        exported(data, "parquet")


def test_the_command_and_the_api_give_the_same_tables(data):
    oven = {"link": "gateway", "address": 2, "enabled": False, "points": {"top": {"register": 0}}}
    meter = {"link": "gateway", "address": 1, "points": {"inlet": {"register": 0}}}
    settings = {"devices": {"oven": oven, "meter": meter}, "history": {"max_age": "100y"}}
    with running(data.parent, groups=GROUPS, timezone="Europe/Berlin", **settings) as site:
        wait_until(lambda: sql(data, "SELECT 1 FROM summaries"), 60, "the summaries")
        flags = (
            "--group line --every 1d --wide --stat max,coverage --from 2025-10-26 --to 2025-10-26"
        )
        daq(
            "export", site.service.config, *flags.split(), "--output", file := data.parent / "t.CSV"
        )
        period = "from=2025-10-26&to=2025-10-26"
        reply = site.get(f"/api/export?group=line&every=1d&wide=true&stat=max,coverage&{period}")
        assert reply.body == file.read_bytes()
        assert cells(reply.body)[1:] == [
            ["2025-10-26T00:00:00+02:00", "20.0", "0.18", "68.0", "0.06", "160.5", "0.18"]
        ]
        events = site.get(f"/api/export?group=line&events=true&format=jsonl&{period}")
        assert json.loads(events.body)["device"] == "oven"
        workbook = site.get(f"/api/export?point=oven.top&point=inlet&every=1h&format=xlsx&{period}")
        assert workbook.headers.get_filename().endswith(".xlsx")
        assert openpyxl.load_workbook(io.BytesIO(workbook.body))["Data"].max_row == 1 + 2 * 25 + 1

        (group,) = site.api("groups")["groups"]
        assert (group["label"], group["points"][1]) == (
            "Line 1",
            {"device": "oven", "point": "top"},
        )
        trends = site.api(f"trends?group=line&{period}&buckets=25")
        assert (trends["from"], trends["step"]) == (MIDNIGHT, HOUR)
        assert [series["unit"] for series in trends["series"]] == ["°C", "°F", "°C"]
        top = trends["series"][2]
        assert [top[key][1:3] for key in ("min", "max", "mean", "coverage")] == [
            [110.5, None],
            [111.5, None],
            [111.0, None],
            [0.5, 0],
        ]
        for path, why in [
            ("trends?from=-1h", "is needed"),
            ("trends?from=-1h&group=lime", "did you mean 'line'"),
            ("export?from=-1h&point=oven.tip", "did you mean 'oven.top'"),
            ("export?from=-1h&stat=max", "needs every"),
            ("export?from=-1h&every=0", "from 10ms"),
            ("export?from=-1h&every=1h&stat=median", "no statistic 'median'"),
            ("export?from=-1h&timezone=Berlin", "Europe/Berlin"),
            ("export?from=-1h&events=true&wide=true", "for readings"),
        ]:
            reply = site.get(f"/api/{path}")
            assert (reply.status, why in reply.json["error"]) == (400, True), reply.text


def test_an_export_that_fails_spoils_no_file(data, tmp_path):
    config = write_config(tmp_path, data_dir=str(data), web={"token": "${NOT_SET}"})
    (file := tmp_path / "table.xlsx").write_text("last week's")
    failed = daq("export", config, "--point", "oven.load", "--every", "1h", "-o", file, code=2)
    assert "no statistics" in failed.stderr
    assert (file.read_text(), list(tmp_path.glob(".*"))) == ("last week's", [])
