from daq.history.reader import History
from tests.support.command import Service, write_config
from tests.support.servers import free_port, wait_until


def test_each_point_is_stored_with_its_scan_interval(tmp_path):
    points = {"fast": {"register": 0, "priority": "high"}, "usual": {"register": 1}}
    config = write_config(
        tmp_path,
        intervals={"high": "250ms"},
        links={"lan": {"host": "127.0.0.1", "port": free_port()}},
        devices={"meter": {"link": "lan", "address": 1, "points": points}},
    )
    history = History(tmp_path / "data")
    with Service(config):
        wait_until(history.known_points, 30, "a scan")
    known = history.known_points()["meter"]
    assert {name: point.interval for name, point in known.items()} == {"fast": 250, "usual": 1000}
