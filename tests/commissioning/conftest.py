import contextlib
from types import SimpleNamespace

import pytest

from daq.sim import PtyServer, TcpServer, create
from tests.support.background import in_background


@pytest.fixture
def serve():
    """Starts a simulator's server, until the end of the test."""
    with contextlib.ExitStack() as stack:
        yield lambda server: stack.enter_context(in_background(server))


@pytest.fixture
def plant(serve):
    """Three instruments on one serial line, and the recorder on a TCP port."""
    mux, module, oven = create("mtl838c", 1), create("acromag924", 2), create("despatch", 3)
    recorder = create("eurotherm", 1)
    mux.pin("input_1", 912.5)
    module.pin("input_0", 18.7)
    oven.pin("pv", 150.0)
    recorder.pin("input_1", 21.3)
    line, port = serve(PtyServer([mux, module, oven], baud=38400)), serve(TcpServer(recorder))
    instruments = {"mux": mux, "module": module, "oven": oven, "recorder": recorder}
    devices = {
        name: each.device_config("net" if each is recorder else "bus") | {"timeout": 2}
        for name, each in instruments.items()
    }
    settings = {"links": {"bus": line.link_config(), "net": port.link_config()}, "devices": devices}
    return SimpleNamespace(**instruments, all=instruments.values(), port=port, settings=settings)
