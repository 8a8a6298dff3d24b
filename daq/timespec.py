"""Times and durations as people type them."""

from __future__ import annotations

import re
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo

from daq.errors import UsageError

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FORMS = "2026-01-05, '2026-01-05 14:30', 2026-01-05T14:30:00Z, -2h, now, today or yesterday"
_UNITS = {
    spelling: milliseconds
    for milliseconds, spellings in {
        1: "ms msec millisecond milliseconds",
        1000: "s sec secs second seconds",
        60_000: "m min mins minute minutes",
        3_600_000: "h hr hrs hour hours",
        86_400_000: "d day days",
        604_800_000: "w wk wks week weeks",
        31_557_600_000: "y yr yrs year years",
    }.items()
    for spelling in spellings.split()
}
_AMOUNT = r"(\d{1,12}(?:\.\d+)?) ?([a-z]+) ?"
_MONTHS = "january february march april may june july august september october november december"
_DAYS_BACK = {"today": 0, "yesterday": 1}
_LENGTHS = _UNITS | dict.fromkeys(("mo", "month", "months"), _UNITS["y"] // 12)
_PART = r"(\d+(?:\.\d*|,\d\d?)?|\.\d+) ?([a-z]*)"


def parse_duration(text: str) -> float:
    """Seconds, from text such as `0.5`, `250ms`, `1h30m` or `2 weeks`. Raises ValueError."""
    words = re.sub(r"(?<=[a-z])(?:,? and |, ?| )?(?=\d)", "|", " ".join(text.lower().split()))
    parts = [re.fullmatch(_PART, part) for part in words.split("|")]
    amounts = [(part[1].replace(",", "."), part[2]) for part in parts if part]
    if len(parts) == len(amounts) == 1 and not amounts[0][1]:
        return float(amounts[0][0])
    sizes = [_LENGTHS.get(unit, 0) for _, unit in amounts]
    # Units must fall, or 1m1h could be a month and an hour.
    if len(amounts) < len(parts) or not all(sizes) or sizes != sorted(set(sizes), reverse=True):
        raise ValueError("should be like 0.5 (seconds), 250ms, 5m, 1h30m, 90d, 2 weeks or 1 year")
    if len(amounts) > 1 and re.search(r"\d ?M(?![A-Za-z])", text) and not text.isupper():
        raise ValueError("M could be minutes or months; write min or months")
    return sum(float(number) * _LENGTHS[unit] for number, unit in amounts) / 1000


def parse_time(text: str, now: int, *, end: bool = False, zone: tzinfo | None = None) -> int:
    """Milliseconds since 1970, as `now` is. A time without a zone is in `zone`, or local time.

    With `end`, a whole day means its end, so that a range includes it.
    """
    words = " ".join(text.replace("\N{MINUS SIGN}", "-").split())
    if words.lower() == "now":
        return now
    if (back := _time_back(words)) is not None:
        return now - back
    try:
        moment = _moment(words.lower(), now, end, zone)
        if moment.tzinfo is None:
            moment = _local(moment, text, zone)
        return (moment - _EPOCH) // timedelta(milliseconds=1)
    except (ValueError, OverflowError, OSError):
        raise UsageError(_complaint(words)) from None


def _time_back(words: str) -> int | None:
    match = re.fullmatch(rf"(?:now ?)?- ?((?:{_AMOUNT})+)|((?:{_AMOUNT})+) ago", words.lower())
    if not match:
        return None
    if re.search(r"\d ?M\b", words):
        raise UsageError(f"'{words}' could be minutes or months: write it like -30min or -30d")
    amounts = re.findall(_AMOUNT, match[1] or match[4])
    if any(unit not in _UNITS for _, unit in amounts):
        raise UsageError(f"'{words}' has an unknown unit: use s, m, h, d, w or y, as in -2h")
    back = round(sum(float(number) * _UNITS[unit] for number, unit in amounts))
    if back > 1000 * _UNITS["y"]:
        raise UsageError(f"'{words}' is more than 1000 years ago")
    return back


def _moment(words: str, now: int, end: bool, zone: tzinfo | None) -> datetime:
    today = datetime.fromtimestamp(now / 1000, zone).date()
    if re.match(r"\d\d?:\d\d", words):
        words = f"today {words}"
    if named := re.fullmatch(r"(today|yesterday)(?: (.+))?", words):
        day, clock = today - timedelta(days=_DAYS_BACK[named[1]]), named[2]
    elif dated := re.fullmatch(
        r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[t ](.+))?", words
    ) or re.fullmatch(r"(\d{4})(\d\d)(\d\d)(?:t(.+))?", words):
        day, clock = date(int(dated[1]), int(dated[2]), int(dated[3])), dated[4]
    elif dated := re.fullmatch(r"(\d\d?)[-/.](\d\d?)[-/.](\d{4})(?:,? (.+))?", words):
        month, day_of_month = sorted((int(dated[1]), int(dated[2])))
        if month < day_of_month <= 12:
            raise ValueError(words)
        day, clock = date(int(dated[3]), month, day_of_month), dated[4]
    elif dated := re.fullmatch(
        r"(?:(\d\d?)\.?[- ]([a-z]{3,9})|([a-z]{3,9}) (\d\d?)),?[- ](\d{4})(?:,? (.+))?", words
    ):
        name = dated[2] or dated[3]
        month = [each.startswith(name) for each in _MONTHS.split()].index(True) + 1
        day, clock = date(int(dated[5]), month, int(dated[1] or dated[4])), dated[6]
    else:
        raise ValueError(words)
    if clock is None:
        return _in_zone(datetime.combine(day + timedelta(days=end), time()), zone)
    clock = re.sub(r" ?(utc|gmt|z)$", "Z", re.sub(r" (?=[+-])", "", clock))
    if re.match(r"\d\d?(:?\d\d)?[.,]", clock):  # Python would read 14.30 as 14:00:00.3
        raise ValueError(words)
    return datetime.combine(day, time.fromisoformat(re.sub(r"^(\d:)", r"0\1", clock)))


def _in_zone(moment: datetime, zone: tzinfo | None) -> datetime:
    """With a fixed offset, since two times in one zone compare by the clock alone."""
    if zone is None:
        return moment.astimezone()
    return moment.replace(tzinfo=timezone(zone.utcoffset(moment) or timedelta()))


def _local(moment: datetime, text: str, zone: tzinfo | None) -> datetime:
    first, second = _in_zone(moment, zone), _in_zone(moment.replace(fold=1), zone)
    if first != second:
        offsets = sorted({f"{moment.isoformat()}{one.isoformat()[-6:]}" for one in (first, second)})
        raise UsageError(
            f"'{text}' falls in a change of the clocks, so it needs its zone: "
            + " or ".join(offsets)
        )
    return first


def _complaint(words: str) -> str:
    dated = re.match(r"(\d\d?)[-/.](\d\d?)[-/.]\d{2,4}\b", words)
    if dated and max(int(dated[1]), int(dated[2])) <= 12:
        return (
            f"'{words}' could have the day or the month first: write year-month-day, as 2026-01-05"
        )
    if re.fullmatch(rf"({_AMOUNT})+", words) and words[-1].isalpha():
        return f"'{words}' is not a time: for that long ago, write -{words}"
    return f"'{words}' is not a time: write it like {_FORMS}"
