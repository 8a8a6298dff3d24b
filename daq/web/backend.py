"""What the HTTP side needs of the service. All of it is called on the event loop."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from datetime import tzinfo
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from daq.batches.keeper import Keeper
from daq.batches.model import Batch
from daq.reports.subject import Settings as ReportConfig
from daq.store.format.database import DamagedFile
from daq.users.accounts import Accounts
from daq.users.sessions import Sessions

Json = dict[str, Any]


class Monitor(Protocol):
    def why_not_alive(self) -> str | None: ...

    def why_not_ready(self) -> str | None: ...

    def diagnostics(self) -> Json: ...

    def reset_counters(self, by: str) -> None: ...

    def live(self) -> list[Json]: ...

    def limits(self) -> list[Json]: ...


class AlarmActions(Protocol):
    def listing(self) -> list[Json]: ...

    async def acknowledge(
        self, rows: Sequence[Json], by: str, comment: str | None
    ) -> list[Json]: ...

    async def shelve(
        self, rows: Sequence[Json], seconds: float, by: str, comment: str | None
    ) -> list[Json]: ...


class Writer(Protocol):
    async def http_command(self, command: Json, client: str, user: str | None) -> Json: ...

    def devices_with_settings(self) -> list[Json]: ...

    async def settings(self, device: str) -> Json: ...


class Batches(Protocol):
    keeper: Keeper

    def start(self, group: str, fields: Mapping[str, Any], by: str) -> Batch: ...

    def stop(self, group: str, by: str) -> Batch: ...

    async def judged(self, batch: Batch) -> Batch: ...

    def progress(self, batch_id: str) -> Json | None: ...

    def status(self) -> list[Json]: ...


class Jobs(Protocol):
    def listing(self) -> list[Json]: ...

    async def press(self, name: str, by: str) -> Json: ...


class Group(NamedTuple):
    label: str
    points: list[tuple[str, str]]  # each device and point


class Backend(NamedTuple):
    monitor: Monitor
    alarm_actions: AlarmActions
    writer: Writer
    accounts: Accounts
    sessions: Sessions
    batches: Batches
    jobs: Jobs
    collector: str
    data_dir: Path
    groups: Callable[[], dict[str, Group]]  # as the config in force has them
    zone: Callable[[], tzinfo]
    report_config: Callable[[], ReportConfig]
    report_damage: Callable[[DamagedFile], None]
