"""A Sparkplug host that shares no code with the sink: it reads protobuf's wire format itself."""

import struct
import threading
import time
from types import SimpleNamespace

from paho.mqtt.client import CallbackAPIVersion, Client

STATE = "spBv1.0/STATE/scada1"


def _varint(data, at):
    number = shift = 0
    while True:
        number |= (data[at] & 0x7F) << shift
        at, shift = at + 1, shift + 7
        if data[at - 1] < 0x80:
            return number, at


def fields(data):
    found, at = {}, 0
    while at < len(data):
        key, at = _varint(data, at)
        if key & 7 == 1:
            value, at = struct.unpack_from("<d", data, at)[0], at + 8
        else:
            value, at = _varint(data, at)
            if key & 7 == 2:
                value, at = data[at : at + value], at + value
        found.setdefault(key >> 3, []).append(value)
    return found


def _one(data):
    return {
        number: value.decode() if isinstance(value, bytes) and number != 9 else value
        for number, (value,) in fields(data).items()
    }


def _metric(data):
    own = _one(data)
    properties = fields(own.get(9, b""))
    values = [_one(each) for each in properties.get(2, [])]
    value = None if own.get(7) else own[{4: 11, 8: 11, 10: 13, 11: 14, 12: 15}[own[4]]]
    return SimpleNamespace(
        name=own[1],
        time=own[3],
        type=own[4],
        is_historical=bool(own.get(5)),
        value=value - 2**64 if own[4] == 4 and value and value >= 2**63 else value,
        properties={
            key.decode(): each[{3: 3, 11: 7, 12: 8}[each[1]]]
            for key, each in zip(properties.get(1, []), values, strict=True)
        },
    )


def encode(*pairs):
    """Of field numbers and values. A 1-tuple is a 32-bit float."""

    def varint(number):
        return (
            bytes([number])
            if number < 0x80
            else bytes([number & 0x7F | 0x80]) + varint(number >> 7)
        )

    data = b""
    for number, value in pairs:
        if isinstance(value, tuple):
            data += varint(number << 3 | 5) + struct.pack("<f", *value)
        elif isinstance(value, float):
            data += varint(number << 3 | 1) + struct.pack("<d", value)
        elif isinstance(value, int):
            data += varint(number << 3) + varint(value)
        else:
            value = value.encode() if isinstance(value, str) else value
            data += varint(number << 3 | 2) + varint(len(value)) + value
    return data


def command(name, *pairs, age=0):
    return encode((1, int((time.time() - age) * 1000)), (2, encode((1, name), *pairs)))


class Host:
    """Keeps the tags as a SCADA host would. On leaving, it fails if the node broke a rule."""

    def __init__(self, broker):
        self.messages, self.faults, self.tags, self.history = [], [], {}, []
        self.bd_seq = self._seq = None
        self._declared = {}
        self._subscribed = threading.Event()
        self._client = client = Client(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("spBv1.0/site/#", qos=1)
        client.on_subscribe = lambda *_: self._subscribed.set()
        client.on_message = self._on_message
        client.connect(broker.host, broker.port)
        client.loop_start()
        assert self._subscribed.wait(30)

    def send(self, topic, payload, retain=False):
        self._client.publish(topic, payload, 1, retain).wait_for_publish(30)

    def state(self, is_online, timestamp):
        self.send(STATE, f'{{"online": {str(is_online).lower()}, "timestamp": {timestamp}}}', True)

    def ask_for_rebirth(self):
        self.send("spBv1.0/site/NCMD/plant1", command("Node Control/Rebirth", (4, 11), (14, 1)))

    def of(self, kind):
        return [each for each in list(self.messages) if each.kind == kind]

    def value(self, name, device="oven"):
        return (tag := self.tags.get(device, {}).get(name)) and tag.value

    def values(self, name):
        return [each.value for each in list(self.history) if each.name == name]

    def _on_message(self, client, userdata, message):
        try:
            self._take(message)
        except Exception as fault:
            self.faults.append((message.topic, repr(fault)))

    def _take(self, message):
        _, _, kind, _, device = [*message.topic.split("/"), None][:5]
        if kind.endswith("CMD"):
            return
        payload = fields(message.payload)
        metrics = [_metric(each) for each in payload.get(2, [])]
        named, seq = {each.name: each for each in metrics}, payload.get(3, [None])[0]
        assert payload[1] and not message.retain and message.qos == (kind == "NDEATH")
        if kind == "NDEATH":
            assert seq is None and list(named) == ["bdSeq"]
            if named["bdSeq"].value == self.bd_seq:
                self.tags, self._seq = {}, None
        elif kind == "NBIRTH":
            rebirth = named["Node Control/Rebirth"]
            assert (seq, rebirth.type, rebirth.value, named["bdSeq"].type) == (0, 11, 0, 4)
            self.tags, self._seq, self.bd_seq = {None: named}, 0, named["bdSeq"].value
            self._declared = {}
        else:
            assert seq == (self._seq + 1) % 256
            self._seq = seq
            if kind == "DBIRTH":
                assert device not in self.tags and len(named) == len(metrics)
                assert self._declared.setdefault(device, set(named)) == set(named)
                self.tags[device] = named
            elif kind == "DDEATH":
                del self.tags[device]
            else:
                for each in metrics:
                    born = self.tags[device][each.name]
                    assert each.type == born.type
                    if not each.is_historical:
                        self.tags[device] = self.tags[device] | {each.name: each}
        self.history += metrics
        self.messages.append(
            SimpleNamespace(kind=kind, device=device, metrics=named, raw=message.payload)
        )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._client.disconnect()
        self._client.loop_stop()
        assert not self.faults
