"""The MTL838C's settings. Words are from the manual's examples, or from the simulator's coding."""

from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.profiles.mtl838c.codings import INPUT_TYPES, NumerandAndExponent
from daq.profiles.mtl838c.formats import FORMAT_CODES, WORD_FORMATS
from daq.profiles.mtl838c.registers import INPUT_TYPES as KNOWN_TYPES
from daq.profiles.mtl838c.settings import MtlMap
from daq.profiles.settings.planning import BadSettings, described, plan_for
from daq.profiles.settings.reals import Float32, Real
from daq.sim import create
from daq.sim.mtl838c.database import Database
from tests.support.rig import Rig
from tests.writes.instrument_settings import backup, refusal, restore, shown
from tests.writes.plant import sent


def look(mux, unit="°C", **config):
    rig = Rig(mux.handle, profile="mtl838c", **config)
    found = MtlMap(rig.profile, unit)
    return found, rig.run(found.read())


def planned(mux, **changes):
    given = {tuple(key.split("__")): text for key, text in changes.items()}
    return plan_for(*look(mux), given)[0]


def test_the_example_of_appendix_b():
    coding = Real(NumerandAndExponent(WORD_FORMATS[5], numerand_first=True))
    assert coding.parse("-399.9", (0, 0)) == (19664, 32771)
    assert coding.show((19664, 32771)) == -399.9
    assert INPUT_TYPES.names.keys() == KNOWN_TYPES.keys()


@settings(derandomize=True, max_examples=150, deadline=None)
@given(st.sampled_from([None, *WORD_FORMATS]), st.floats(0, 9e4), st.sampled_from(["°F", "K"]))
def test_what_is_shown_is_stored_as_the_same_words(code, number, unit):
    storage = NumerandAndExponent(WORD_FORMATS[code], False) if code else Float32(True)
    coding, words = Real(storage, unit, "°C"), storage.encode(Fraction(round(number, 4)))
    assert coding.parse(coding.show(words), words) == words


def test_the_example_of_section_10_2():
    mux = create("mtl838c", data_format=16)
    mux.configure_input("input_3", input_type=14, gain=10, ipzero=490, opzero=100)
    mux.holding[196:198], mux.holding[260:262] = [0x599, 3], [0x100, 3]  # 600 and 100
    values = described(*look(mux, "°F"))
    assert values["data_format",] == "unsigned 3-decade BCD"
    assert {path[1]: value for path, value in values.items() if path[0] == "input_3"} == {
        "type": "Pt100 3-wire",
        "safety_drive": "upscale",
        "gain": 10,
        "input_zero": -10,
        "output_zero": 100,
        "high_alarm": "104 °F",
        "low_alarm": "14 °F",
    }
    as_register = look(mux, points={"input_3": {"report": "register"}})
    assert described(*as_register)["input_3", "high_alarm"] == "600 scaled"


@pytest.mark.parametrize("code", sorted(FORMAT_CODES))
def test_every_format_goes_by_its_words_into_an_instrument_with_factory_values(code):
    first = code % 2 == 0
    mux, new = (create("mtl838c", data_format=f, numerand_first=first) for f in (code, 0))
    mux.configure(unit="F")
    new.set_fault("config_lost")
    given = {path: str(value) for path, value in described(*look(mux, "K")).items()}
    wanted = plan_for(*look(new), given)[0].wanted
    theirs = Database(first), Database(first)
    theirs[0].registers[:] = mux.holding
    theirs[1].registers[:] = [wanted.holding(at) for at in range(384)]
    assert theirs[0].registers[:64] == theirs[1].registers[:64]
    assert all(theirs[0].setup(index) == theirs[1].setup(index) for index in range(32))


def test_levels_keep_their_temperature_in_a_new_unit_and_scaling():
    plan = planned(create("mtl838c"), unit="°F", input_2__gain="10")
    high = [(plan.wanted.holding(at), plan.wanted.holding(at + 1)) for at in (192, 194)]
    assert high == [(0x44E5, 0), (0x468F, 0x2000)]  # 1832 and 18320


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"input_1__type": "mV"}, "cannot stay 1000 °C"),
        ({"input_1__type": "type Q"}, "not one of its choices"),
        ({"input_1__gain": "0.0"}, "cannot be zero"),
        ({"input_1__high_alarm": "250"}, "should have its unit"),
        ({"input_1__high_alarm": "1e39 °C"}, "too large"),
        ({"data_format": "6"}, "needs 'numerand"),
        ({"data_format": "4", "numerand": "first"}, "negative number"),
        ({"tag": "x" * 25}, "longer than 24"),
    ],
)
def test_a_bad_file_gets_its_cause(changes, cause):
    with pytest.raises(BadSettings, match=cause):
        planned(create("mtl838c"), **changes)


def test_a_level_is_written_alone_and_a_type_while_unconfirmed(plant):
    mux = plant.add("unit", create("mtl838c"), allow_restore=True)
    saved = backup(plant)
    assert restore(plant, saved) == 0 and not sent(mux)
    assert restore(plant, "Input 2: {high alarm: 482 °F, safety_drive: downscale}") == 0
    assert sent(mux) == ["06 00 21 02 09", "10 00 c2 00 02 04 43 7a 00 00"]

    expected = mux.holding.copy()
    expected[34] = 0x0108
    assert restore(plant, "input_3: {type: type J}") == 0
    assert [r for r in sent(mux) if r.startswith("05")] == ["05 00 04 ff 00", "05 00 03 ff 00"]
    assert mux.holding == expected and mux.confirmed


def test_a_part_of_a_file_never_confirms_factory_values(plant):
    mux = create("mtl838c", data_format=5, hide_unconfirmed_parameters=True)
    plant.add("unit", mux, allow_restore=True)
    saved, before = backup(plant), mux.holding.copy()
    mux.set_fault("config_lost")
    assert "not confirmed" in shown(plant)[1][0]
    assert "must give every setting" in refusal(plant, "tag: Kiln")
    assert restore(plant, saved) == 0
    assert mux.holding == before and mux.confirmed
