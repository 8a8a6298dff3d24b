"""Sizes and lengths of time, roughly, as a person would say them."""

_SIZES = ((1e12, "TB"), (1e9, "GB"), (1e6, "MB"), (1e3, "kB"))
_LENGTHS = ((31_557_600, "years"), (86_400, "days"), (3600, "hours"), (60, "minutes"))


def _rough(number: float) -> str:
    return f"{number:.0f}" if number >= 100 else f"{number:.3g}"


def size_text(size: float) -> str:
    unit, name = next((each for each in _SIZES if size >= each[0]), (1, "bytes"))
    return f"{_rough(size / unit)} {name}"


def duration_text(seconds: float) -> str:
    unit, name = next((each for each in _LENGTHS if seconds >= 2 * each[0]), (1, "seconds"))
    return f"{_rough(seconds / unit)} {name}"
