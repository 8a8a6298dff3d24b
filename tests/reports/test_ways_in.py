"""The command, the HTTP route and the folder."""

import asyncio
import shutil
from urllib.error import HTTPError
from urllib.request import urlopen

import pytest
from typer.testing import CliRunner

from daq.cli import app
from daq.errors import DaqError
from daq.history.reader import History
from daq.reports.folder import ReportFolder
from tests.reports.rig import running, text_of
from tests.support.background import in_background
from tests.support.command import Service, daq, write_config
from tests.support.faulty_slave import FaultySlave
from tests.support.servers import free_port, wait_until


async def test_the_command(tmp_path):
    async with running(tmp_path) as oven:
        batch = oven.start()
        oven.run(50)
        await oven.finish()
    config, output = next(tmp_path.glob("*.yaml")), tmp_path / "Load.PDF"
    config.write_text(config.read_text().replace("127.0.0.1", "${NOT_SET_FOR_THIS_USER}"))

    def report(*options):
        arguments = ["report", *map(str, (config, *options))]
        return CliRunner().invoke(app, arguments, catch_exceptions=False).stdout

    report("--batch", batch.id, "--output", output, "--timezone", "Asia/Tokyo")
    assert "Start 2026-01-05 19:00:00" in text_of(output)
    shift = report("--group", "oven1", "--from", "2026-01-05 11:00", "--to", "2026-01-05 12:40")
    assert "Curing oven 1" in shift and "Recorded 49.8 %" in shift
    for options, cause in (
        (["--batch", "4711"], "no batch has the id '4711'"),
        (["--group", "oven1"], "with --from"),
        (["--group", "oven2", "--from", "-1h"], "did you mean 'oven1'"),
        (["--group", "oven1", "--from", "soon"], "--from"),
        (["--batch", batch.id, "--from", "-1h"], "its own group and period"),
        (["--batch", batch.id, "-o", config], "should end in .pdf"),
        (["--batch", batch.id, "-o", tmp_path / "none" / "a.pdf"], "No such file"),
    ):
        with pytest.raises(DaqError, match=cause):
            report(*options)


async def test_each_revision_is_written_once_and_none_is_replaced(tmp_path):
    async with running(tmp_path) as oven:
        folder = ReportFolder(oven.store, oven.keeper, lambda: oven.config)
        batch = oven.start()
        oven.run(50)
        await oven.finish()
        first = oven.config.data_dir / "reports" / f"{batch.id}.pdf"
        first.parent.mkdir()
        first.write_text("written just before a kill")
        assert await folder.catch_up() is None
        await oven.keeper.add_signature(batch.id, "Eve", "approved")
        assert await folder.catch_up() is None
        second = first.with_suffix(".rev2.pdf")
        assert "Approved Eve" in await asyncio.to_thread(text_of, second)
        second.unlink()  # somebody has taken it
        assert await folder.catch_up() is None
    assert [path.read_text() for path in first.parent.iterdir()] == ["written just before a kill"]


def test_a_report_that_was_due_at_a_kill_comes_after_it(tmp_path):
    folder, port = tmp_path / "share" / "reports", free_port()
    folder.parent.write_text("a file is in the way")

    def alarms():
        return [e.state for e in History(tmp_path / "data").events() if e.code == "report_failed"]

    def get(query):
        return urlopen(f"http://127.0.0.1:{port}/api/report?{query}")

    with in_background(FaultySlave()) as slave:
        slave.registers[0] = 180
        config = write_config(
            tmp_path,
            intervals={"medium": 0.2},
            links={"bus": slave.link()},
            devices={"oven": {"link": "bus", "address": 1, "points": {"z1": {"register": 0}}}},
            groups={"piec ż": {"points": ["oven.z1"]}},
            reports={"folder": "share/reports"},
            web={"listen": f"127.0.0.1:{port}"},
        )
        with Service(config) as service:
            daq("batch", "start", config, "piec ż", "--field", "load=4711")
            batch = daq("batch", "stop", config, "piec ż").stdout.split()[1]
            wait_until(alarms)
            service.kill()
            folder.parent.unlink()
            service.start()
            (path,) = wait_until(lambda: list(folder.glob("*.pdf")))
            shutil.copyfileobj(
                get("group=piec+%C5%BC&from=-1h"), (tmp_path / "a.pdf").open("wb", 0)
            )
            for query, status in ("batch=none", 404), ("group=other&from=-1h", 400), ("", 400):
                with pytest.raises(HTTPError, match=str(status)):
                    get(query)
            wait_until(lambda: alarms() == ["raised", "cleared"])
            service.stop()
    text = text_of(path)
    assert batch in text and "Load 4711" in text and batch in text_of(tmp_path / "a.pdf")
    seal = text.partition("Seal of the history")[2].partition("Digest")[0]
    daq("verify", config, "--seal", seal)
