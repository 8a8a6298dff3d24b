from tests.support.command import daq, write_config


def test_check_lists_a_recorders_table_and_a_permitted_restore(tmp_path):
    recorder = {"link": "lan", "address": 1, "profile": "eurotherm"}
    devices = {"rec": recorder | {"indirection": True, "allow_restore": True}}
    config = write_config(tmp_path, links={"lan": {"host": "127.0.0.1"}}, devices=devices)
    by_hand, unattended = daq("check", config).stdout.split("Writes that need no person")
    assert "rec: its settings, by daq restore" in by_hand
    assert "the indirection table" in unattended
