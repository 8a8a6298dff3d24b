"""What a setting shows comes back as the same words, and no text does worse than a refusal."""

from contextlib import suppress
from fractions import Fraction

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from daq.profiles.despatch.codings import Duration, TimeOfDay
from daq.profiles.settings.codings import SWITCH, Bits, Degrees, Flags, Number, Text

UNITS = ("°C", "°F", "K")
CODINGS = (
    *(Degrees(-999, 9999, unit=unit, own="°F") for unit in UNITS),
    *(Degrees(0, 9999, unit=unit, own="°F", is_difference=True, off=0) for unit in UNITS),
    *(Degrees(-2500, 17_680, step=Fraction(1, 10), decimals=1, unit=u, own="°C") for u in UNITS),
    Number(-20_000, 20_000, "mV", Fraction(1, 200), 3),
    *(Duration("mm:ss"), Duration("hh:mm"), TimeOfDay(), Flags({0: "1", 3: "4"})),
    Bits(2, 1, SWITCH),
)
quickly = settings(max_examples=60, derandomize=True, deadline=None)


@quickly
@given(st.integers(0, 23), st.integers(0, 59))
def test_what_is_shown_is_taken_back(high, low):
    words = (high << 8 | low,)
    for coding in CODINGS:
        assert coding.parse(str(coding.show(words)), words) == words


@quickly
@given(st.text("0123456789.,:-+e °CFKhms", max_size=12) | st.text(max_size=12))
def test_any_text_gives_a_register_or_a_reason(text):
    for coding in (*CODINGS, Text(2)):
        with suppress(ValueError):
            (word,) = coding.parse(text, (0,))
            assert 0 <= word <= 0xFFFF


@pytest.mark.parametrize(
    ("scale", "word", "shown"), [("hh:mm", 0x0C00, "12h"), ("mm:ss", 0x242A, "36m42s")]
)
def test_the_times_of_the_despatch_manual(scale, word, shown):
    assert Duration(scale).show((word,)) == shown
