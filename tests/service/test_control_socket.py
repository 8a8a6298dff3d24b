"""Commands reach the service again once its data folder is usable again."""

import asyncio
import shutil

from structlog.testing import capture_logs

from daq.control import channel
from daq.control.channel import SOCKET_NAME, ControlServer, call
from daq.store.lock import FolderLock
from tests.service.plant import oven
from tests.support.command import Service, daq, write_config
from tests.support.servers import wait_until

AGAIN = "commands reach the service again"


def test_commands_work_after_the_data_folder_was_removed(tmp_path, slave):
    with Service(write_config(tmp_path, **oven(slave))) as service:
        shutil.rmtree((tmp_path / "data").rename(tmp_path / "gone"))
        wait_until(lambda: service.logged(AGAIN))
        assert "oven" in daq("diag", service.config).stdout
        service.stop()
    assert len(service.logged(AGAIN)) == 1


async def test_it_binds_when_it_can_but_only_in_a_folder_that_it_holds(tmp_path, monkeypatch):
    monkeypatch.setattr(channel, "CHECK_INTERVAL", 0.001)
    folder, looks = tmp_path / "data", asyncio.Queue()
    lock = FolderLock(folder)

    def holds_folder():
        looks.put_nowait(None)
        return lock.is_held()

    async def several_tries():
        for _ in range(looks.qsize() + 3):
            await looks.get()

    async def ping(user):
        return "pong"

    lock.acquire()
    (folder / SOCKET_NAME).mkdir()  # it cannot be replaced, as on a read-only disk
    server = ControlServer(folder, {"ping": ping})
    with capture_logs() as logs:
        await server.start()
        keeping = asyncio.create_task(server.keep_bound(holds_folder))
        await several_tries()
        folder.rename(tmp_path / "old")
        folder.mkdir()
        await several_tries()
        assert not list(folder.iterdir())
        lock.acquire()
        assert await asyncio.to_thread(call, folder, "ping") == "pong"
    keeping.cancel()
    server.close()
    lock.release()
    assert [each["event"] for each in logs] == ["commands cannot reach the service", AGAIN]
