"""A service never idles while it looks healthy."""

import http.client
from contextlib import closing

from daq.service.monitor import NOTHING_TO_POLL
from tests.service.plant import oven
from tests.support.command import Service, write_config
from tests.support.servers import HOST, free_port, wait_until

IDLE = "the device has no enabled point, and is not polled"


def test_it_warns_and_is_not_ready_until_it_has_work(tmp_path, slave):
    port = free_port()

    def get(path):
        with closing(http.client.HTTPConnection(HOST, port, timeout=30)) as connection:
            connection.request("GET", path)
            reply = connection.getresponse()
            return reply.status, reply.read().decode()

    def save(settings):
        return write_config(tmp_path, **settings, web={"listen": port})

    def reload(settings):
        before = len(service.logged("the config was reloaded"))
        save(settings)
        service.reload()
        wait_until(lambda: service.logged("the config was reloaded")[before:])

    with Service(save(oven(slave, enabled=False))) as service:
        wait_until(lambda: service.logged(NOTHING_TO_POLL))
        assert (get("/readyz")[0], get("/healthz")[0]) == (503, 200)
        assert "daq_device_up{" not in get("/metrics")[1]

        settings = oven(slave)
        lamp = {"register": 9, "unit": "°C", "writable": True, "enabled": False}
        settings["devices"]["panel"] = {"link": "bus", "address": 2, "points": {"lamp": lamp}}
        settings["devices"]["panel"]["outputs"] = {"lamp": {"from": "oven.zone"}}
        reload(settings)
        assert get("/readyz")[0] == 200
        wait_until(lambda: 'daq_device_up{device="oven"} 1' in get("/metrics")[1])

        settings = oven(slave)
        settings["devices"]["oven"]["enabled"] = False
        reload(settings)
        assert get("/readyz")[0] == 503
        assert len(service.logged(NOTHING_TO_POLL)) == 2
    assert [each["device"] for each in service.logged(IDLE)] == ["oven"]
