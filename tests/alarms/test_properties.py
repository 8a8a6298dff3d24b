"""Random histories, against a model that looks back through them in exact arithmetic."""

from collections import defaultdict
from fractions import Fraction
from itertools import takewhile

from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from daq.model import Quality
from tests.alarms.rig import Rig, bit

QUALITY_CODES = ["open_circuit", "over_range", "under_range", "invalid", "rejected"]
SEEDED = settings(
    max_examples=200,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
# Values are tenths near 18.5, where floats are inexact and thresholds are often hit exactly.
ORIGIN = Fraction(185, 10)
NUMBERS = [Fraction(tenths, 10) for tenths in range(180, 191)]
READINGS = NUMBERS * 2 + [quality for quality in Quality if not quality.has_value]


@st.composite
def limits(draw):
    kind = draw(
        st.sampled_from(["above", "below", "deviation_out", "deviation_in", "rise", "fall"])
    )
    limit = {
        kind: ORIGIN if kind in ("above", "below") else Fraction(2, 10),
        "hysteresis": Fraction(draw(st.integers(0, 1)), 10),
        "delay": draw(st.sampled_from([0, 0, 1, 2])),
        "off_delay": draw(st.sampled_from([0, 0, 1, 2])),
        "latch": draw(st.booleans()),
    }
    if kind.startswith("deviation"):
        limit["from"] = ORIGIN
    if kind in ("rise", "fall"):
        limit["per"] = 1
    return limit


def plain(given):
    return float(given) if isinstance(given, Fraction) else given


class Model:
    """One point, scanned once a second, whose limit and instrument bit share `code`."""

    def __init__(self, code, limit):
        self.code, self.limit = code, limit
        self.values = []  # since the last restart; None where there was no value
        self.verdicts = []  # since the last restart or edge of the limit: (second, exceeded)
        self.exceeded = self.bit = self.latch = False
        self.qualities, self.up, self.unacknowledged = set(), set(), set()

    def restart(self):
        self.values, self.verdicts = [], []

    def verdict(self):
        limit, value = self.limit, self.values[-1]
        slack = limit["hysteresis"] if self.exceeded else 0
        if value is None:
            return None
        if "above" in limit:
            return value > limit["above"] - slack
        if "below" in limit:
            return value < limit["below"] + slack
        if "deviation_out" in limit:
            return abs(value - ORIGIN) > limit["deviation_out"] - slack
        if "deviation_in" in limit:
            return abs(value - ORIGIN) < limit["deviation_in"] + slack
        if len(self.values) < 2 or self.values[-2] is None:
            return None
        if "rise" in limit:
            return value - self.values[-2] > limit["rise"] - slack
        return self.values[-2] - value > limit["fall"] - slack

    def scan(self, reading, bit):
        quality = reading.name.lower() if isinstance(reading, Quality) else "good"
        if quality == "rejected":
            self.qualities.add(quality)
        elif quality not in ("comm_error", "device_fault"):
            self.qualities = {quality} & set(QUALITY_CODES)
        if bit is not None:
            self.bit = bit
        self.values.append(reading if quality == "good" else None)
        if (verdict := self.verdict()) is not None:
            self.verdicts.append((len(self.values), verdict))
            run = list(takewhile(lambda old: old[1] != self.exceeded, reversed(self.verdicts)))
            delay = self.limit["off_delay" if self.exceeded else "delay"]
            if run and run[0][0] - run[-1][0] >= delay:
                self.exceeded, self.verdicts = verdict, []
        return self.edges()

    def edges(self):
        self.latch |= self.exceeded and self.limit["latch"]
        held = self.latch and self.code in self.unacknowledged
        up = self.qualities | ({self.code} if self.exceeded or self.bit or held else set())
        self.latch &= self.code in up
        edges = [(code, "raised") for code in up - self.up]
        edges += [(code, "cleared") for code in self.up - up]
        self.unacknowledged |= up - self.up
        self.up = up
        return edges

    def acknowledge(self, code):
        self.unacknowledged.remove(code)
        return [(code, "acknowledged"), *self.edges()]


def alarm_states(events):
    return sorted((event.code, event.state) for event in events if event.kind == "alarm")


@SEEDED
@given(
    code=st.sampled_from(["hot", "open_circuit"]),
    limit=limits(),
    bits=st.sampled_from([[None], [None, None, False, False, True]]),
    random=st.randoms(use_true_random=True),
)
def test_edges_match_the_model(code, limit, bits, random):
    config = {code: {key: plain(value) for key, value in limit.items()}}
    rig, model = Rig(**config), Model(code, limit)
    for step in random.choices(["scan", "ack", "restart", "reload"], [16, 3, 1, 1], k=80):
        if step == "scan":
            reading, state = random.choice(READINGS), random.choice(bits)
            conditions = [] if state is None else [bit("z1", code, state)]
            others = random.choice([{}, {"z2": 0}])
            events = rig.scan(*conditions, z1=plain(reading), **others)
            assert alarm_states(events) == sorted(model.scan(reading, state))
            assert all(event.time == rig.time for event in events)
        elif step == "ack" and model.unacknowledged:
            chosen = random.choice(sorted(model.unacknowledged))
            assert alarm_states(rig.ack(chosen)) == sorted(model.acknowledge(chosen))
        elif step == "restart":
            before = rig.engine.listing()
            assert rig.restart() == []
            assert rig.engine.listing() == before
            model.restart()
        elif step == "reload":
            assert rig.configure(**config) == []
        rig.commit()
        assert {row["code"] for row in rig.engine.active("oven")} == model.up
        waiting = {row["code"] for row in rig.engine.listing() if not row["acknowledged"]}
        assert waiting == model.unacknowledged


@SEEDED
@given(pool=st.lists(limits(), min_size=1, max_size=3), random=st.randoms(use_true_random=True))
def test_edges_alternate_whatever_happens(pool, random):
    points, codes = ["z1", "z2", "z3"], ["hot", "rejected", "invalid"]
    keys = [(point, code) for point in (None, "z1") for code in codes]
    pool = [{key: plain(value) for key, value in limit.items()} for limit in pool]
    pool.append({"deviation_out": 0.2, "from": "z2"})
    readings = READINGS + [Quality.REJECTED] * 12
    rig, up = Rig(hot=pool[0]), defaultdict(bool)

    def some(items):
        return [item for item in items if random.random() < 0.6]

    def scan():
        conditions = [bit(*key, random.random() < 0.15) for key in some(keys)]
        return rig.scan(*conditions, **{p: plain(random.choice(readings)) for p in some(points)})

    def operate():
        events = []
        for row in some(rig.engine.listing()):
            name = "oven", row["point"], row["code"]
            events += rig.engine.shelve(*name, random.randint(1, 99), "shift A", rig.time)
            if not row["acknowledged"]:
                events += rig.engine.acknowledge(*name, "shift A", rig.time)
        return events

    def restart():
        before = rig.engine.listing()
        assert rig.restart() == []
        assert rig.engine.listing() == before
        return []

    steps = [scan] * 12 + [operate, restart, lambda: rig.tick(random.choice([1, 400]))]
    steps.append(lambda: rig.configure(**{code: random.choice(pool) for code in some(codes)}))
    steps.append(lambda: rig.declare(some(points), some(keys)))
    for step in [*random.choices(steps, k=60), lambda: rig.configure(devices=[])]:
        for event in step():
            if event.state in ("raised", "cleared"):
                assert up[event.point, event.code] == (event.state == "cleared")
                up[event.point, event.code] = event.state == "raised"
        rig.commit()
        active = {(row["point"], row["code"]) for row in rig.engine.active("oven")}
        assert active == {key for key in up if up[key]}
    assert not any(up.values())
    assert list(rig.stored) == ["cursor/broker"]
