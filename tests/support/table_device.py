"""A Modbus unit that is nothing but tables, for a profile's rig."""

import struct

TABLES = {1: "coil", 2: "discrete", 3: "holding", 4: "input"}


class TableDevice:
    """Unset addresses read as 0. `replies` maps a request's PDU to its reply, None for silence."""

    def __init__(self):
        self.tables = {table: {} for table in TABLES.values()}
        self.holding, self.input = self.tables["holding"], self.tables["input"]
        self.refused = {}  # (table, address) -> exception code
        self.replies = {}
        self.writes = []

    def put(self, address, data):
        """Bytes into the holding registers."""
        data += bytes(len(data) % 2)
        for offset, (word,) in enumerate(struct.iter_unpack(">H", data)):
            self.holding[address + offset] = word

    def __call__(self, pdu):
        if pdu in self.replies:
            return self.replies[pdu]
        function = pdu[0]
        if function == 8:
            return pdu
        if function not in (*TABLES, 6, 16):
            return bytes([function | 0x80, 1])
        address, count = struct.unpack(">HH", pdu[1:5])
        table = TABLES.get(function, "holding")
        addresses = range(address, address + (1 if function == 6 else count))
        for each in addresses:
            if code := self.refused.get((table, each)):
                return bytes([function | 0x80, code])
        if function in (6, 16):
            self.writes.append(pdu)
            self.put(address, pdu[3:] if function == 6 else pdu[6:])
            return pdu[:5]
        words = [self.tables[table].get(each, 0) & 0xFFFF for each in addresses]
        if function in (1, 2):
            data = sum(bit << n for n, bit in enumerate(words)).to_bytes(-(-count // 8), "little")
        else:
            data = struct.pack(f">{count}H", *words)
        return bytes([function, len(data)]) + data


def find_write(rig, name):
    return next(write for write in rig.device.catalog.setup.writes if write.name == name)


def carry_out(rig, name, value):
    """A named write, in its own unit: check, send, and what the reading back says."""
    write = find_write(rig, name)

    def conversation():
        requests = write.encode(value)
        if write.check:
            yield from write.check(value)
        for request in requests:  # noqa: UP028 (answers are sent in, which a list cannot take)
            yield request
        return (yield from write.verify(value)) if write.verify else None

    return rig.run(conversation())


def codes(rig):
    """The codes of the notices since the last call."""
    found = [notice.code for notice in rig.notices]
    rig.notices.clear()
    return found
