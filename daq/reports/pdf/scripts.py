"""Text that the report's own font lacks, such as Chinese or Arabic, from the machine's fonts.

HarfBuzz joins and places the letters. They are drawn as outlines, since the PDF library can embed
only some kinds of font.
"""

from __future__ import annotations

import unicodedata
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import uharfbuzz

FOLDERS = (
    *("/usr/share/fonts", "/usr/local/share/fonts", "~/.local/share/fonts", "~/.fonts"),
    *("/Library/Fonts", "/System/Library/Fonts"),
)
SUFFIXES = (".ttf", ".otf", ".ttc")
STYLED = ("bold", "italic", "oblique", "light", "thin", "black", "condensed", "mono", "serif")


class Outline(NamedTuple):
    """At a size of 1."""

    width: float
    path: str  # PDF operators, in the font's units
    scale: float


@cache
def _files() -> list[Path]:
    """Plain faces first."""
    found = [
        path
        for folder in FOLDERS
        for path in Path(folder.replace("~", str(Path("~").expanduser()))).rglob("*")
        if path.suffix.lower() in SUFFIXES
    ]
    return sorted(found, key=lambda p: (sum(w in p.stem.lower() for w in STYLED), p.name))


@cache
def _font(path: Path) -> Any:
    try:
        return uharfbuzz.Font(uharfbuzz.Face(uharfbuzz.Blob.from_file_path(path)))
    except (uharfbuzz.HarfBuzzError, OSError):
        return None


def has(path: Path, character: str) -> bool:
    font = _font(path)
    if not (font and (glyph := font.get_nominal_glyph(ord(character)))):
        return False
    # A font of coloured pictures has no outlines.
    return unicodedata.category(character)[0] in "ZC" or bool(_glyph(path, glyph))


@lru_cache(maxsize=4096)
def font_with(character: str) -> Path | None:
    return next((path for path in _files() if has(path, character)), None)


@lru_cache(maxsize=1024)
def outline(path: Path, text: str, right_to_left: bool) -> Outline:
    font, buffer = _font(path), uharfbuzz.Buffer()
    buffer.add_str(text)
    buffer.guess_segment_properties()
    buffer.direction = "rtl" if right_to_left else "ltr"
    uharfbuzz.shape(font, buffer)
    x, parts = 0, []
    for info, place in zip(buffer.glyph_infos, buffer.glyph_positions, strict=True):
        if drawn := _glyph(path, info.codepoint):
            parts.append(f"q 1 0 0 1 {x + place.x_offset} {place.y_offset} cm {drawn} f Q")
        x += place.x_advance
    return Outline(x / font.face.upem, "\n".join(parts), 1 / font.face.upem)


@lru_cache(maxsize=2048)
def _glyph(path: Path, glyph: int) -> str:
    pen = _Pen()
    _font(path).draw_glyph_with_pen(glyph, pen)
    return " ".join(pen.operators)


Point = tuple[float, float]


class _Pen:
    """HarfBuzz calls these by name."""

    def __init__(self) -> None:
        self.operators: list[str] = []
        self._at: Point = (0, 0)

    def _add(self, operator: str, *points: Point) -> None:
        self.operators += [*(f"{x:.0f} {y:.0f}" for x, y in points), operator]
        self._at = points[-1]

    def moveTo(self, point: Point) -> None:
        self._add("m", point)

    def lineTo(self, point: Point) -> None:
        self._add("l", point)

    def curveTo(self, *points: Point) -> None:
        self._add("c", *points)

    def qCurveTo(self, control: Point, end: Point) -> None:
        near = [((x + 2 * control[0]) / 3, (y + 2 * control[1]) / 3) for x, y in (self._at, end)]
        self._add("c", *near, end)

    def closePath(self) -> None:
        self.operators.append("h")
