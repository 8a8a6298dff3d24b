"""States, labels and corrections in the running service, across a reload and a kill."""

from daq.control.channel import call
from daq.sim import TcpServer, create
from tests.support.command import Service, daq, json_lines, write_config
from tests.support.servers import wait_until


def test_names_are_shown_and_each_change_of_a_correction_is_one_event(serve, tmp_path):
    server = serve(TcpServer(create("generic", 1, holding={0: 200, 1: 0})))

    def configure(*correction):
        points = {
            "load": {"register": 0, "unit": "°C", "correction": correction},
            "mode": {"register": 1, "states": {0: "Off", 1: "Heating"}},
        }
        return write_config(
            tmp_path,
            intervals={"medium": 0.05},
            links={"l": {"host": "127.0.0.1", "port": server.port}},
            devices={"oven": {"link": "l", "address": 1, "label": "Oven 1", "points": points}},
        )

    def shows(value):
        devices = call(tmp_path / "data", "live")["devices"]
        return devices and [p["value"] for p in devices[0]["points"]] == [value, 0] and devices[0]

    config = configure([100, 0.5], [300, -1.5])
    assert "oven mode 0 good Off" in " ".join(daq("read", config).stdout.split())
    with Service(config) as service:
        oven = wait_until(lambda: shows(199.5))
        assert (oven["label"], oven["points"][1]["state_name"]) == ("Oven 1", "Off")
        configure([100, 1])
        service.reload()
        wait_until(lambda: shows(201))
        wait_until(lambda: 201 in [reading["value"] for reading in service.export()])
        service.kill()
        configure([100, 2])
        service.start()
        wait_until(lambda: shows(202))
        reading = json_lines(daq("read", config, "--json").stdout)[1]
        assert list(reading) == ["time", "device", "point", "value", "unit", "quality"]
        service.stop()
    changes = [event for event in service.events() if event["code"] == "correction_changed"]
    assert [
        event["message"].removeprefix("The correction of load is now ") for event in changes
    ] == [
        "+0.5 at 100 °C, -1.5 at 300 °C; it was none",
        "+1 at 100 °C; it was +0.5 at 100 °C, -1.5 at 300 °C",
        "+2 at 100 °C; it was +1 at 100 °C",
    ]
