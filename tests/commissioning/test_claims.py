import pytest

from daq.control.claims import Claim, Claimed, refuse_if_claimed
from daq.modbus.config import LinkSettings
from daq.sim import TcpServer, create
from tests.support.command import Service, daq, write_config
from tests.support.servers import free_port, wait_until


def is_claimed(**link):
    try:
        refuse_if_claimed(LinkSettings(**link))
    except Claimed:
        return True
    return False


def test_no_command_is_a_second_master_until_the_service_is_killed(serve, tmp_path):
    meter = create("generic")
    server, devices = serve(TcpServer(meter)), {"meter": meter.device_config("net")}
    moved = {"host": "127.0.0.1", "port": free_port()}
    (tmp_path / "other").mkdir()
    other = write_config(tmp_path / "other", links={"net": server.link_config()}, devices=devices)
    links = {"net": {"host": "localhost", "port": server.port}}
    where = ("--host", "127.0.0.1", "--port", server.port)

    with Service(write_config(tmp_path, links=links, devices=devices)) as service:
        wait_until(lambda: meter.request_count)
        for command in (
            ("scan", *where),
            ("probe", *where, "--address", 1, "--register", 20),
            ("read", other),
            ("diag", other),
        ):
            assert f"service (pid {service.process.pid}) polls" in daq(*command, code=1).stderr
        assert server.connection_count == 1

        write_config(tmp_path, links={"net": moved}, devices=devices)
        service.reload()
        wait_until(lambda: is_claimed(**moved) and not is_claimed(**server.link_config()))
    assert not is_claimed(**moved)


@pytest.mark.parametrize(
    ("claimed", "peer", "asked", "expected"),
    [
        ("127.0.0.1", None, "LocalHost", True),
        ("localhost", None, "::ffff:127.0.0.1", True),
        ("gateway.invalid", "127.0.0.7", "127.0.0.7", True),
        ("127.0.0.1", None, "127.0.0.2", False),
    ],
)
def test_one_host_under_two_names(claimed, peer, asked, expected):
    port = free_port()
    claim = Claim(LinkSettings(host=claimed, port=port))
    claim.renew(peer)
    assert is_claimed(host=asked, port=port) is expected
    claim.release()


def test_a_port_stays_claimed_until_its_last_service_lets_go(tmp_path):
    (tmp_path / "alias").symlink_to(tmp_path / "port")
    claims = [Claim(LinkSettings(serial=tmp_path / "port")) for _ in range(2)]
    for claim in claims:
        assert is_claimed(serial=tmp_path / "alias")
        claim.release()
    assert not is_claimed(serial=tmp_path / "alias")


def test_an_unplugged_adapter_leaves_its_number_to_another(tmp_path):
    by_id, numbered = tmp_path / "by-id", tmp_path / "ttyUSB0"
    by_id.symlink_to(numbered)
    devices = {"d": {"link": "bus", "address": 1, "points": {"p": {"register": 1}}}}
    with Service(write_config(tmp_path, links={"bus": {"serial": by_id}}, devices=devices)):
        assert is_claimed(serial=numbered)
        by_id.unlink()
        wait_until(lambda: not is_claimed(serial=numbered) and is_claimed(serial=by_id))
