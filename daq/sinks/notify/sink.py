"""The notify sink: it sorts the store's events into an outbox for each address."""

from __future__ import annotations

import asyncio
import hashlib
import time

from daq import clock
from daq.model import Event, Layout, PointInfo, Scan
from daq.sinks.config import NotifySettings
from daq.sinks.ledger import Held, Ledger
from daq.sinks.notify.address import Address
from daq.sinks.notify.courier import Courier
from daq.sinks.notify.outbox import Outbox
from daq.sinks.notify.pager import Page, Pager, by_name
from daq.sinks.notify.ping import keep_pinging
from daq.sinks.notify.urls import addresses
from daq.sinks.notify.wording import Wording
from daq.sinks.sink import Source

REVIEW_EVERY = 0.5


def address_lists(settings: NotifySettings) -> tuple[dict[str, Address], dict[str, Address]]:
    """The first list and the second, each by a name that is safe to show."""
    second = settings.escalate.urls if settings.escalate else ()
    return addresses(settings.urls), addresses(second, "escalation URL")


class NotifySink:
    """The cursor moves on once a notice is in the outboxes, so no address waits for another."""

    batch_values = 20_000

    def __init__(self, settings: NotifySettings, source: Source, ledger: Ledger) -> None:
        assert source.plant is not None
        self._settings, self._source, self._ledger = settings, source, ledger
        self._plant = source.plant
        self._key = f"notify/{ledger.name}/"
        self._couriers: dict[str, Courier] = {}  # by the key of the outbox
        self._wording = Wording(source.collector, self._plant, settings.viewer_url)
        self._lists = [
            list(dict.fromkeys(self._enlist(*each) for each in named.items()))
            for named in address_lists(settings)
        ]
        self._layouts: dict[str | None, Layout] = {}  # of each device's last scan
        self._events: list[tuple[Event, PointInfo | None]] = []
        self._steps = clock.StepDetector()
        self._review_at = 0.0
        self._running: list[asyncio.Task[None]] = []
        self._pinging: asyncio.Task[None] | None = None
        ledger.held = self._held

    def _enlist(self, name: str, address: Address) -> str:
        key = f"{self._key}to/{hashlib.sha256(address.identity.encode()).hexdigest()[:16]}"
        if key not in self._couriers:
            outbox = Outbox(self._source, key)
            self._couriers[key] = Courier(
                name, address, outbox, self._settings, self._source, self._ledger, self._wording
            )
        return key

    def _held(self) -> Held:
        couriers = self._couriers.values()
        dues = [notice.due for courier in couriers for notice in courier.outbox.read()[0]]
        problems = "; ".join(courier.problem for courier in couriers if courier.problem)
        lag = max(clock.now_ms() - min(dues), 0) / 1000 if dues else 0.0
        return Held(len(dues), lag, problems or None)

    async def connect(self) -> None:
        if self._running or self._pinging:
            return
        saved = self._source.recall(f"{self._key}alarms")
        self._pager = Pager(self._ledger.name, self._settings, self._plant, saved)
        self._follow_changed_urls()
        self._running = [asyncio.create_task(each.run()) for each in self._couriers.values()]
        if url := self._settings.ping:
            calls = keep_pinging(url.get_secret_value(), self._settings, self._plant, self._ledger)
            self._pinging = asyncio.create_task(calls)

    def _follow_changed_urls(self) -> None:
        """A URL that takes the place of another is its correction, and gets what waited for it."""
        before = self._source.recall(f"{self._key}lists") or [[], []]
        known = {key for keys in before for key in keys}
        for old, new in zip(before, self._lists, strict=True):
            left = [key for key in old if key not in self._couriers]
            arrived = [key for key in new if key not in known]
            for place, key in enumerate(left):
                outbox = Outbox(self._source, key)
                notices, _ = outbox.read()
                outbox.write([])
                if place < len(arrived):
                    self._couriers[arrived[place]].add(notices)
                    continue
                for notice in notices:
                    self._ledger.set_aside(notice.text, "its address has left the config")
        self._source.remember(f"{self._key}lists", self._lists)

    def add_scan(self, scan: Scan, columns: list[int] | None) -> None:
        self._layouts[scan.layout.device] = scan.layout

    def add_event(self, event: Event, sequence: int) -> None:
        points = layout.points if (layout := self._layouts.get(event.device)) else ()
        self._events.append((event, next((p for p in points if p.name == event.point), None)))

    async def tend(self) -> None:
        for task in self._running:
            if task.done():
                task.result()
        if step := self._steps.step(clock.now_ms(), time.monotonic()):
            self._pager.shift(round(step * 1000))
            for courier in self._couriers.values():
                courier.outbox.shift(round(step * 1000))

    async def flush(self) -> None:
        """Never waits, so that the outboxes and the cursor change in one commit."""
        is_due = time.monotonic() >= self._review_at
        if not (self._events or is_due):
            return
        listing, now = by_name(self._source.listed_alarms()), clock.now_ms()
        events, self._events = self._events, []
        pages: list[Page] = []
        for event, info in events:
            try:
                pages += self._pager.take(event, info, listing, now)
            except Exception as bug:  # it must not take the other events with it
                self._ledger.set_aside(ascii(event), f"could not be worded: {bug!a}")
        if is_due:
            self._review_at = time.monotonic() + REVIEW_EVERY
            pages += self._pager.review(listing, now)
        first, second = self._lists
        for key, courier in self._couriers.items():
            if own := [
                page.notice
                for page in pages
                if (page.first_list and key in first) or (page.second_list and key in second)
            ]:
                courier.add(own)
        self._source.remember(f"{self._key}alarms", self._pager.stored())

    async def idle(self) -> None:
        await asyncio.sleep(self._review_at - time.monotonic())

    async def say_goodbye(self) -> None:
        for courier in self._couriers.values():
            courier.finish()
        await asyncio.gather(*self._running)

    async def close(self) -> None:
        for task in filter(None, (*self._running, self._pinging)):
            task.cancel()
        self._running, self._pinging = [], None
