"""Runs a device through the real planner and decoder, against a function in place of a link."""

from daq.modbus.requests import COMMIT, NoReply, Refused
from daq.model import QUALITY_NAMES
from daq.pollers.device import Device
from daq.profiles.contract import Relearn
from daq.profiles.registry import find_profile

COUNTED = (1, 2, 3, 4, 17)  # functions whose reply has a byte count


class Rig:
    """`handle` takes a request's PDU and gives the reply's, or None for silence."""

    def __init__(self, handle, *, unit="C", memory=None, peer="127.0.0.1", **settings):
        model = find_profile(settings.get("profile", "generic")).settings_model
        self.handle = handle
        self.device = Device("dev", model(**{"link": "l", "address": 1, **settings}), unit, memory)
        self.device.context.peer = peer
        self.profile = self.device.profile
        self.notices = self.device.context.notices
        self.requests = []
        self.conditions = {}  # (point, code) -> Condition, of the last scan
        self.units = {}
        self.now = 0.0
        self.learned = False

    def run(self, conversation):
        """Carries a conversation to its end. Unusable and Relearn come out as they are."""
        step, argument, request = conversation.send, None, None
        while True:
            try:
                yielded = step(argument)
            except StopIteration as end:
                return end.value
            except Refused as refusal:
                self.profile.refused(request, refusal)
                raise
            if yielded is COMMIT:
                step, argument = conversation.send, b""
                continue
            request = yielded
            self.requests.append(request.pdu)
            reply = self.handle(request.pdu)
            if reply is None:
                step, argument = conversation.throw, NoReply("no reply")
            elif reply[0] & 0x80:
                step, argument = conversation.throw, Refused(reply[1])
            else:
                assert request.reply_size in (None, len(reply))
                step, argument = conversation.send, reply[2 if reply[0] in COUNTED else 1 :]

    def learn(self):
        self.learned = False
        self.run(self.profile.login())
        self.run(self.device.learn())
        self.learned = True

    def scan(self, *due):
        """point -> (value, quality), learning first where the poller would."""
        if not self.learned:
            self.learn()
        try:
            return self._scan(due)
        except Relearn:
            self.learn()
            return self._scan(due)

    def _scan(self, due):
        readings, self.conditions = {}, {}
        for stage in self.device.stages(due or self.device.priorities):
            layout, values, qualities, conditions = self.run(self.device.scan(stage, self.now))
            for point, value, quality in zip(layout.points, values, qualities, strict=True):
                readings[point.name] = value, QUALITY_NAMES[quality]
                self.units[point.name] = point.unit
            self.conditions |= {condition[:2]: condition for condition in conditions}
        return readings

    @property
    def active(self):
        """The (point, code) of the alarms that the last scan showed as active."""
        return {key for key, condition in self.conditions.items() if condition.active}
