"""Batches over a real history, with a clock that the test moves."""

import asyncio
import math
from contextlib import asynccontextmanager
from zoneinfo import ZoneInfo

import pytest

from daq import clock
from daq.batches import evidence
from daq.batches.keeper import Keeper
from daq.batches.records import Records
from daq.cli.records.batch import _local
from daq.commissioning.batches import ask
from daq.commissioning.history import describe
from daq.config import load_config
from daq.config.doubts.review import warnings_of
from daq.config.temperatures import temperatures_of
from daq.errors import UsageError
from daq.history.reader import History
from daq.model import Event, Layout, PointInfo, Quality, Scan
from daq.service.batches import Batches
from daq.service.batches.progress import Progress
from daq.service.recorder import Recorder
from daq.sinks.influxdb.lines import event_line
from daq.store.config import HistorySettings
from tests.store.rig import T0, opened, scan
from tests.support.command import daq, write_config

SOAK = {"target": 180, "tolerance": 5, "at_least": "8s"}


def configured(folder, batch=None, **spec):
    points = {
        name: {"register": n, "type": "int16", "unit": "°C"} for n, name in enumerate(("z1", "z2"))
    }
    points["bar"] = {"register": 2, "unit": "bar"}
    batch = {"fields": ["load", "part"], "spec": "cure", **(batch or {})}
    return load_config(
        write_config(
            folder,
            timezone="UTC",
            links={"bus": {"host": "127.0.0.1"}},
            devices={"oven": {"link": "bus", "address": 1, "points": points}},
            groups={"oven1": {"points": ["oven.z1", "oven.z2"], "batch": batch}},
            specs={"cure": spec or {"soak": SOAK, "max": 190}},
        )
    )


class Oven:
    """Two zones, which are read each second."""

    def __init__(self, store, config):
        self.store, self.config, self.now, self.unit = store, config, T0, "°C"
        self.correction = ()
        self.keeper = Keeper(store, lambda: self.config, paced=False)
        self.records = Records(self.keeper.history())

    def info(self, device, point):
        label = f"Zone {point[1]}"
        return PointInfo(point, label, self.unit, interval=1000, correction=self.correction)

    def hold(self, seconds, first=180, second=180, quality=Quality.GOOD):
        layout = Layout("oven", (self.info("oven", "z1"), self.info("oven", "z2")))
        for _ in range(seconds):
            self.store.append(Scan(layout, self.now, [first, second], bytes([0, quality])))
            self.now += 1000

    def event(self, code, value=None):
        self.store.append(Event(self.now, "system", code, code, value=value))

    def start(self, **fields):
        return self.keeper.start("oven1", fields, "QA", self.info)

    async def finish(self):
        batch = self.keeper.stop("oven1", "QA")
        assert await self.keeper.conclude(batch, may_wait=False)
        return await self.keeper.get(batch.id)


@pytest.fixture
def running(tmp_path, monkeypatch):
    @asynccontextmanager
    async def run(**spec):
        config = configured(tmp_path, **spec)
        async with opened(config.data_dir) as store:
            oven = Oven(store, config)
            monkeypatch.setattr(clock, "now_ms", lambda: oven.now)
            yield oven

    return run


def broken(oven):
    oven.hold(6, second=None, quality=Quality.OPEN_CIRCUIT)


def uncertain(oven):
    oven.hold(6, quality=Quality.UNCERTAIN)


def killed(oven):
    oven.now += 6000
    oven.event("started")


def stepped_forward(oven):
    oven.now += 1900  # too little to be a gap of silence
    oven.event("clock_step", 1.9)
    oven.hold(3)


def stepped_back(oven):
    oven.hold(6)
    oven.now -= 4500
    oven.event("clock_step", -4.5)
    oven.hold(4)


def in_fahrenheit(oven):
    oven.unit = "°F"
    oven.hold(6, 356, 365)
    oven.unit = "°C"


def in_millivolts(oven):
    oven.unit = "mV"
    oven.hold(6)
    oven.unit = "°C"


def recorrected(oven):
    oven.correction = ((100, 4), (300, 4))
    oven.hold(6, 178, 178)
    oven.correction = ()


@pytest.mark.parametrize(
    ("middle", "verdict", "causes"),
    [
        (lambda oven: oven.hold(5, 184, 184), "pass", set()),
        (lambda oven: oven.hold(6, second=174), "fail", set()),
        (broken, "not_proven", {"open_circuit"}),
        (uncertain, "not_proven", {"uncertain"}),
        (killed, "not_proven", {"no_readings"}),
        (stepped_forward, "not_proven", {"clock_step"}),
        (stepped_back, "not_proven", {"clock_step"}),
        (in_fahrenheit, "pass", set()),
        (in_millivolts, "not_proven", {"unit_changed"}),
        (recorrected, "not_proven", {"correction_changed"}),
    ],
)
async def test_what_happens_between_two_good_stretches(running, middle, verdict, causes):
    async with running(soak=SOAK) as oven:
        oven.start()
        oven.hold(2)
        middle(oven)
        oven.hold(2)
        batch = await oven.finish()
    assert (batch.verdict, {gap.cause for gap in batch.judgement.gaps}) == (verdict, causes)


@pytest.mark.parametrize(
    ("was_read", "before", "after", "verdict"),
    [
        (False, 900, 300, "pass"),
        (True, 900, 300, "not_proven"),  # the end of an outage
        (False, 4000, 0, "not_proven"),
        (True, 0, 4000, "not_proven"),
    ],
)
async def test_only_the_instants_at_the_ends_are_forgiven(
    running, was_read, before, after, verdict
):
    async with running() as oven:
        oven.keeper.start("oven1", {}, "QA", oven.info if was_read else lambda *_: None)
        oven.now += before
        oven.hold(9)
        oven.now += after
        assert (await oven.finish()).verdict == verdict


@pytest.mark.parametrize(("delay", "verdict"), [(500, "pass"), (1500, "not_proven")])
async def test_a_reading_that_is_overdue_at_the_stop_is_waited_for(running, delay, verdict):
    async with running() as oven:
        oven.start()
        oven.hold(9)
        oven.now += 1000
        batch = oven.keeper.stop("oven1", "QA")
        assert not await oven.keeper.conclude(batch, may_wait=True)
        oven.now += delay
        oven.hold(1, 250)
        assert await oven.keeper.conclude(batch, may_wait=True)
        assert batch.verdict == verdict


@pytest.mark.parametrize("is_packed", [False, True])
async def test_a_correction_counts_from_the_start_in_any_unit(running, is_packed):
    async with running() as oven:
        oven.hold(3)
        oven.correction = ((100, 1), (300, 2))
        oven.start()
        oven.hold(5)
        oven.unit, oven.correction = "°F", ((212, 1.8), (572, 3.6))
        oven.hold(4, 356, 356)
        oven.correction = ()
        oven.hold(2, 356, 356)
        await (oven.store.pack() if is_packed else oven.store.committed())
        found = (await oven.finish()).judgement
    assert [(gap.start - T0, gap.cause) for gap in found.gaps] == [(12_000, "correction_changed")]
    assert (found.soak_time, found.summary[0].coverage) == (9000, 1)


@pytest.mark.parametrize(
    ("spec", "seconds", "verdict"),
    [
        ({"soak": SOAK}, 9, "pass"),
        ({"soak": SOAK}, 3, "not_proven"),
        ({"soak": SOAK | {"at_most": "20s"}}, 9, "not_proven"),
        ({"max": 190}, 9, "not_proven"),
        ({"max": 170}, 9, "fail"),
        ({"ramp": {"at_most": 5}}, 9, "not_proven"),
        ({"spread": 5}, 9, "not_proven"),
    ],
)
async def test_a_missed_beginning_is_a_gap_even_after_a_restart(running, spec, seconds, verdict):
    async with running(**spec) as oven:
        oven.keeper.start("oven1", {}, "while", oven.info, trigger="found_running")
        oven.hold(seconds)
    async with running(**spec) as oven:
        oven.now += seconds * 1000
        batch = await oven.finish()
    assert batch.verdict == verdict
    assert ("already under way" in batch.judgement.reasons[0].text) == (verdict == "not_proven")


@pytest.mark.parametrize(
    ("trigger", "first", "minutes", "verdict"),
    [
        ("formula", 2, 11, "not_proven"),
        ("formula", 2, 9, "pass"),
        ("formula", 10, 11, "pass"),
        ("request", 2, 11, "pass"),
    ],
)
async def test_the_next_loads_soak_does_not_pass_this_one(
    running, trigger, first, minutes, verdict
):
    async with running(soak=SOAK) as oven:
        oven.keeper.start("oven1", {}, "QA", oven.info, trigger=trigger)
        oven.hold(first)
        oven.now += minutes * 60_000
        oven.hold(9)
        assert (await oven.finish()).verdict == verdict


async def test_readings_from_before_a_step_back_prove_nothing(running):
    async with running(soak=SOAK) as oven:
        oven.hold(60)
        oven.now -= 50_500
        oven.start()
        oven.hold(10, 20, 20)
        assert (await oven.finish()).verdict == "not_proven"


async def test_a_running_batch_shows_its_soak_and_what_it_cannot_recover_from(running):
    async with running() as oven:
        batch, history = oven.start(), oven.keeper.history()
        oven.hold(5)
        await oven.store.committed()
        so_far = evidence.so_far(history, batch, oven.now + 1500)
        assert so_far.soak_time == 6500
        assert not any(reason.is_final for reason in so_far.reasons)
        oven.hold(1, 191)
        await oven.store.committed()
        (reason,) = evidence.lately(history, batch, oven.now - 2000, oven.now).reasons
        assert (reason.rule, reason.is_final, reason.points) == ("max", True, ("oven.z1",))


async def test_a_batch_with_too_many_readings_says_so(running, monkeypatch):
    monkeypatch.setattr(evidence, "MAX_READINGS", 17)
    async with running() as oven:
        oven.start()
        oven.hold(9)
        batch = await oven.finish()
    assert batch.verdict == "not_proven"
    assert "too many readings" in batch.judgement.reasons[0].text


async def test_the_alarm_comes_from_a_look_at_the_last_moments_of_a_costly_batch(running):
    async with running() as oven:
        recorder = Recorder(oven.store)
        batch, progress = oven.start(), Progress(oven.keeper, recorder)
        oven.hold(30)
        await progress.update(batch)
        standing = progress._standing[batch.id]
        standing.whole_due = math.inf
        for value in (185, 191):
            assert not recorder.is_raised("batch_cannot_pass:oven1")
            oven.hold(20, value)
            standing.look_due = 0
            await progress.update(batch)
            await progress.update(batch)
        assert recorder.is_raised("batch_cannot_pass:oven1")
        assert progress.as_json(batch.id)["soak_seconds"] == 50


async def test_a_formula_acts_on_a_change_and_never_on_a_dead_device(running):
    async with running(batch={"while": "oven.z2 > 100"}) as oven:
        recorder = Recorder(oven.store)
        recorder.configure(oven.config)
        batches = Batches(oven.store, recorder, None, lambda: oven.config)
        batches.apply(oven.config)
        layout = Layout("oven", (oven.info("oven", "z2"),))

        def read(value):
            oven.now += 1000
            recorder.observed(scan(layout, oven.now, value), ())
            return batches.keeper.running("oven1")

        assert read(None) is None
        assert "already held" in (first := read(180)).started_by
        assert read(None) is read(180) is first
        batches.stop("oven1", "QA")
        assert read(180) is read(20) is None
        assert (second := read(180)).started_by == "the group's 'while'"
        assert read(20) is None
        assert (first.trigger, second.trigger) == ("found_running", "formula")
        assert second.end - second.start == 1000


@pytest.mark.parametrize(("seen", "verdict"), [(3, "not_proven"), (10, "pass")])
async def test_a_soak_after_an_end_that_may_have_been_missed_proves_nothing(running, seen, verdict):
    async with running(batch={"while": "oven.bar > 0"}) as oven:
        layout = Layout("oven", (PointInfo("bar", "Bar", "bar", interval=1000),))
        oven.hold(1)
        for values in ([0] + [1] * seen + [None] * 3, [None] * 5 + [0]):  # with a restart between
            recorder = Recorder(oven.store)
            recorder.configure(oven.config)
            batches = Batches(oven.store, recorder, None, lambda: oven.config)
            batches.apply(oven.config)
            for value in values:
                recorder.observed(scan(layout, oven.now, value), ())
                oven.hold(1)
        (batch,) = batches.keeper.unfinished.values()
        await batches.keeper.conclude(batch, may_wait=False)
    assert (batch.verdict, batch.end - batch.earliest_end) == (verdict, 9000)
    assert [each.rule for each in batch.judgement.reasons[2:]] == ["load"] * (verdict != "pass")


async def test_the_spec_is_frozen_and_the_batch_survives_a_restart(running):
    async with running() as oven:
        oven.keeper.set_next_fields("oven1", {"PART": "Łódź <1>"})
        oven.start(load="4711")
        oven.hold(9, 184)
    async with running(max=100) as oven:
        oven.now += 9000
        with pytest.raises(UsageError, match="has a running batch, oven1-20260105-1"):
            oven.start()
        batch = await oven.finish()
        assert (batch.verdict, batch.fields) == ("pass", {"load": "4711", "part": "Łódź <1>"})
        assert (batch.judgement.summary[0].mean, batch.judgement.summary[0].coverage) == (184, 1)
        assert oven.start().fields == {}


async def test_marking_correcting_and_signing_only_add_entries(running):
    async with running() as oven:
        keeper = oven.keeper
        oven.hold(20)
        with pytest.raises(UsageError, match="no readings of oven1"):
            await keeper.mark("oven1", T0 - 9000, T0 - 1000, {}, "QA", "forgotten")
        with pytest.raises(UsageError, match="did you mean 'load'"):
            await keeper.mark("oven1", T0, T0 + 9000, {"lod": 1}, "QA", "forgotten")
        batch = await keeper.mark("oven1", T0 + 500, T0 + 9500, {"load": 4711}, "QA", "forgotten")
        with pytest.raises(UsageError, match="cannot be signed yet"):
            await keeper.add_signature(batch.id, "Quality", "approved")
        await keeper.conclude(batch, may_wait=True)
        await keeper.add_signature(batch.id, "Quality", "approved", batch.digest)
        assert (await keeper.get(batch.id)).as_json()["signatures"][0]["holds"]
        with pytest.raises(UsageError, match="a reason is needed"):
            await keeper.correct(batch.id, {"load": "4712"}, "QA", " ")
        await keeper.correct(batch.id, {"load": "4712"}, "QA", "a slip")
        with pytest.raises(UsageError, match="has changed since"):
            await keeper.add_signature(batch.id, "Quality", "approved", batch.digest)
        found = await keeper.get(batch.id)
    record = found.as_json()
    assert (record["verdict"], record["marked"]["why"]) == ("pass", "forgotten")
    assert [(each["old"], each["new"]) for each in record["changes"]] == [("4711", "4712")]
    assert not record["signatures"][0]["holds"]
    assert found.entries[0].details["fields"] == {"load": "4711"}
    line = event_line("plant1", found.entries[2], 1).decode()
    assert line.startswith("event,code=batch_judged,collector=plant1,group=oven1,kind=batch ")
    assert 'batch="oven1-20260105-1",state="pass"' in line
    find = oven.records.find
    assert find("oven1", T0, T0 + 1000, {"Load": "47*"}, "pass") == [found]
    assert find(fields={"load": "4711"}) == find(verdict="fail") == find(start=T0 + 9501) == []


async def test_retention_names_a_batch_beforehand_and_leaves_its_record(running):
    async with running() as oven:
        oven.start(load="4711")
        oven.hold(9)
        oven.keeper.note("oven1", "Door\nopened", "QA", T0 + 1000)
        batch, folder = await oven.finish(), oven.config.data_dir
        await oven.store.pack()
        brief = HistorySettings().model_copy(update={"max_age": 1e-9})
        assert describe(folder, HistorySettings())["batches_next_cut"] == []
        await oven.store.committed()
        oven.event("later")
        await oven.store.committed()
        assert describe(folder, brief)["waiting"]["batches"] == [batch.id]
        oven.store.configure(brief)
        await oven.store.prune("QA")
    assert not list(History(folder).scans())
    assert oven.records.get(batch.id) == batch
    assert [note.text for note in oven.records.notes_of(batch)] == ["Door opened"]


@pytest.mark.parametrize(
    ("batch", "spec", "message"),
    [
        ({"spec": "cur"}, {}, "did you mean 'cure'"),
        ({"while": "oven.z3 > 0"}, {}, "batch.while: .*no point is named 'oven.z3'"),
        ({"reset": "oven.z1"}, {}, "is no computed total"),
        ({"fields": ["load", "Load"]}, {}, "listed twice"),
        ({}, {"max": 190, "points": ["oven.z9"]}, "no point is named 'oven.z9'"),
        ({}, {"max": 190, "points": ["oven.z1", "oven.bar"]}, "cannot judge oven.bar in bar"),
        ({}, {"label": "Cure"}, "needs a rule"),
        ({}, {"soak": SOAK, "max": 170}, "no batch could pass"),
        ({}, {"soak": SOAK | {"at_most": 5}}, "longer than 'at_least'"),
        ({}, {"spread": 3, "points": "oven.z1"}, "at least two points"),
    ],
)
def test_a_slip_in_the_config_is_refused(tmp_path, batch, spec, message):
    with pytest.raises(UsageError, match=message):
        configured(tmp_path, batch, **spec)


def test_a_time_with_no_unit_gets_a_warning(tmp_path):
    soak = {"target": 180, "tolerance": 5, "at_least": 45, "at_most": "90m"}
    config = configured(tmp_path, soak=soak, ramp={"at_most": 5, "per": "1"})
    first, second = warnings_of(config)
    assert "soak.at_least: a time with no unit is in seconds, so this is 45 s; write 45m" in first
    assert "ramp.per" in second


async def test_the_commands_without_the_service(running, tmp_path):
    async with running() as oven:
        oven.start(load="4711")
        oven.hold(9)
    path = tmp_path / "daq.yaml"

    def asked(command, **given):
        return asyncio.to_thread(ask, path, command, **given)

    oven.now += 5000
    stopped = await asked("batch_stop", group="oven1", by="QA")
    assert (stopped["verdict"], stopped["gaps"][0]["cause"]) == ("not_proven", "no_readings")
    await asked("batch_correct", batch_id=stopped["id"], fields={"load": "1"}, why="slip", by=None)
    await asked("batch_next", group="oven1", fields={"load": "2"})
    async with running() as oven:
        assert oven.records.get(stopped["id"]).fields == {"load": "1"}
        assert oven.start().fields == {"load": "2"}


async def test_prune_names_the_batches_that_it_cuts_into(running, tmp_path):
    async with running() as oven:
        oven.start()
        oven.hold(9)
        batch = await oven.finish()
        await oven.store.pack()
        oven.event("later")
    config = write_config(tmp_path, history={"max_age": "1ms"})
    assert f"would cut into 1 batch ({batch.id}); verdicts" in daq("prune", config, code=1).stdout
    assert f"cuts into 1 batch ({batch.id})" in daq("prune", config, "--yes").stdout
    assert oven.records.get(batch.id).verdict == "pass"


def test_a_listed_time_in_the_hour_that_comes_twice_has_its_offset():
    times = [_local(f"2026-10-25T0{hour}:30:00Z", ZoneInfo("Europe/Berlin")) for hour in range(3)]
    assert [each[11:] for each in times] == ["02:30:00 +0200", "02:30:00 +0100", "03:30:00"]


def test_a_spec_takes_units_and_a_sound_one_has_no_warning(tmp_path):
    soak = {"target": "356 °F", "tolerance": "9 °F", "at_least": "1h30m"}
    config = configured(tmp_path, soak=soak, spread="18 °F", lethality="90 s")
    spec = config.specs["cure"]
    assert (spec.soak.band, spec.soak.at_least) == ((175, 185), 5400)
    assert (spec.spread.at_most, spec.lethality.at_least) == (10, 1.5)
    assert warnings_of(config) == []
    assert [each.is_bare for each in temperatures_of(config)] == [False] * 3
