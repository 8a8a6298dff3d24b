from itertools import product
from types import SimpleNamespace

import paho.mqtt.client as paho
import pytest

from daq.sinks.mqtt import packets


def paho_client(is_version_5):
    """It writes to a list."""
    sent = []
    protocol = paho.MQTTv5 if is_version_5 else paho.MQTTv311
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=protocol)
    client._sock = SimpleNamespace(
        send=lambda data: sent.append(bytes(data)) or len(data), close=lambda: None
    )
    client._last_mid = 0x1233
    return client, sent


@pytest.mark.parametrize("is_version_5", [False, True])
def test_the_packets_are_those_that_paho_makes(is_version_5):
    topic = "daq/Ofen/Wärme"
    sizes = [0, *range(105, 113), *range(16_361, 16_369), 2_100_000]  # around each length's limit
    for size, qos, retain in product(sizes, (0, 1, 2), (False, True)):
        client, sent = paho_client(is_version_5)
        client.publish(topic, b"x" * size, qos, retain)
        assert sent == [packets.publish(topic, b"x" * size, qos, retain, 0x1234, is_version_5)]
    client._send_pubrel(0x1234)
    assert sent[-1] == packets.release(0x1234)


@pytest.mark.parametrize("topic", ["", "a/+/b", "a/#", "é" * 32_768], ids=range(4))
def test_a_topic_that_a_broker_would_hang_up_on_is_refused(topic):
    with pytest.raises(ValueError, match="not a topic"):
        packets.publish(topic, b"", 1, False, 1, True)
