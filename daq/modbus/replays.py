"""Keeps a gateway's copy of an earlier RTU or ASCII reply from passing for a new one. No I/O.

Only a reply that is just like an earlier one can be a copy. If it would change a request's answer,
it is always checked. If it only repeats that answer, as a steady value does too, it is checked as
often as a small share of the requests allows. A check asks again behind a *marker*, a read whose
answer looks different, so that a copy no longer fits. Once a copy has shown itself, a marker
parts every two replies that would look alike.
"""

from __future__ import annotations

from collections import defaultdict, deque

from daq.modbus.framing import fits
from daq.modbus.late_replies import markers_for
from daq.modbus.requests import BUSY, Request

SHARE = 0.02  # of the requests, for checks of answers that have not changed
MOST_SAVED = 24.0  # requests
SPOT_CHECK = 8  # requests in a row that get markers, to see whether the gateway replays
AFTER_A_REPLAY = 1000
MAX_REQUESTS = 2048  # whose answers are remembered, for each unit


class _Unit:
    def __init__(self) -> None:
        self.replies: deque[bytes] = deque(maxlen=4)  # the latest is last
        self.answers: dict[bytes, tuple[bytes, bool]] = {}  # by request; and whether it was new
        # Markers, by function and reply size. From 1 up, one is no longer used.
        self.ignored: defaultdict[tuple[int, int | None], float] = defaultdict(float)


class Replays:
    """Those of one link."""

    def __init__(self, outlives_daq: bool) -> None:
        """`outlives_daq`: there is a gateway, which may hold a reply from before the start."""
        self.have_happened = False
        self._outlives_daq = outlives_daq
        self._units: defaultdict[int, _Unit] = defaultdict(_Unit)
        self._marked = 0  # how many more requests get a marker
        self._saved = MOST_SAVED

    def heard(self, unit: int, pdu: bytes) -> None:
        self._units[unit].replies.append(pdu)

    def is_copy(self, unit: int, pdu: bytes) -> bool:
        return unit in self._units and pdu in self._units[unit].replies

    def happened(self) -> None:
        if not self.have_happened:
            for state in self._units.values():
                state.ignored.clear()  # a marker's answer may only have been replaced
        self.have_happened, self._marked = True, AFTER_A_REPLAY

    def marker_before(self, unit: int, request: Request, near: Request) -> Request | None:
        """`near` is a read that does no harm."""
        state = self._units[unit]
        if not (self._marked and state.replies and fits(request, state.replies[-1])):
            return None
        for marker in markers_for(request, near):
            if state.ignored[marker.function, marker.reply_size] < 1:
                return marker
        return None

    def ignores(self, unit: int, marker: Request, silently: bool) -> None:
        """A reply that did not fit may have been a copy, so that marker gets more chances."""
        self._units[unit].ignored[marker.function, marker.reply_size] += 1 if silently else 0.2

    def doubts(self, unit: int, request: Request, pdu: bytes, asked: int) -> bool:
        """Whether to send this read again. `pdu` has been `heard`, and is its `asked`th answer."""
        state = self._units[unit]
        *earlier, _ = state.replies
        if not earlier:
            return self._outlives_daq and not pdu[0] & 0x80
        if pdu not in earlier:
            if asked > 1:
                self._saved += 1  # a check that finds something new costs nothing
                if self._marked == 1 and self._spend(SPOT_CHECK):
                    self._marked = SPOT_CHECK  # the reply that the copy stood for may come next
            return False
        repeats = pdu == earlier[-1]
        last, was_new = state.answers.get(request.pdu, (None, False))
        if pdu[0] & 0x80 and asked == 1 and not self._marked:
            return repeats and last not in (None, pdu) and pdu[1] != BUSY
        if asked > 1 or pdu[0] & 0x80:
            # No marker has parted the two, so only a third answer can add anything.
            if repeats and not self._marked:
                self._marked = 2  # if this was a copy, the reply that it stood for may come next
                return False
            return repeats and asked < 3
        if repeats and (pdu != last or self._marked):
            self._marked = max(self._marked, 1)
            return True
        if pdu != last:  # just like another request's answer, of a little while ago
            return self.have_happened or (last is not None and self._spend(1))
        if not repeats:
            return was_new and self.have_happened
        if self._saved >= (MOST_SAVED / 2 if was_new else MOST_SAVED) and self._spend(SPOT_CHECK):
            self._marked = SPOT_CHECK
            return True
        return was_new and self._spend(1)

    def answered(self, unit: int, request: Request, pdu: bytes) -> None:
        answers = self._units[unit].answers
        if len(answers) >= MAX_REQUESTS:
            answers.clear()
        answers[request.pdu] = pdu, answers.get(request.pdu, (None,))[0] != pdu
        self._saved = min(self._saved + SHARE, MOST_SAVED)
        self._marked = max(self._marked - 1, 0)
        self.have_happened &= self._marked > 0

    def _spend(self, requests: int) -> bool:
        if self._saved < requests:
            return False
        self._saved -= requests
        return True
