"""Measures, breaks and draws text. It is never read as markup."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator
from functools import cache, lru_cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.ttfonts import TTFont
from reportlab.pdfgen.canvas import Canvas

from daq.reports.document import wrapped

PLAIN, BOLD = "SourceSansPro-Regular", "SourceSansPro-Semibold"
INK, GREY, RULE = "#1a1f26", "#5a6470", "#c9ced6"
_RIGHT_TO_LEFT = "\u0590-\u065f\u066e-\u06ef\u06fa-\u08ff\ufb1d-\ufdff\ufe70-\ufefc"
# From such a letter to the last one, or to a number after it, with no other letters in between.
_STRETCH = re.compile(rf"([{_RIGHT_TO_LEFT}](?:[\W_]*[{_RIGHT_TO_LEFT}\d])*)")
_NUMBER = re.compile(r"(\d+(?:[.,:/-]\d+)*)")


class Style(NamedTuple):
    size: float = 9
    font: str = PLAIN
    colour: str = INK

    @property
    def leading(self) -> float:
        return self.size * 1.3


class _Run(NamedTuple):
    text: str
    file: Path | None = None  # a font of the machine's, in place of the report's own
    right_to_left: bool = False


@cache
def own_characters() -> frozenset[str]:
    """Registers the fonts too."""
    package = find_spec("font_source_sans_pro")
    assert package and package.origin
    for name in (BOLD, PLAIN):
        font = TTFont(name, Path(package.origin).with_name("files") / f"{name}.ttf")
        pdfmetrics.registerFont(font)
    return frozenset(map(chr, font.face.charToGlyph))


def lacks_a_font(text: str) -> bool:
    return "".join(run.text for run in _runs(text)).count("[U+") > text.count("[U+")


@lru_cache(maxsize=4096)
def _runs(text: str) -> tuple[_Run, ...]:
    """From left to right."""
    text = unicodedata.normalize("NFC", text)
    if own_characters().issuperset(text):
        return (_Run(text),)
    runs: list[_Run] = []
    for index, part in enumerate(_STRETCH.split(text)):
        if index % 2:
            pieces = enumerate(_NUMBER.split(part))
            runs += reversed([run for n, piece in pieces for run in _by_font(piece, n % 2 == 0)])
        else:
            runs += _by_font(part, False)
    return tuple(runs)


def _by_font(text: str, right_to_left: bool) -> Iterator[_Run]:
    from daq.reports.pdf import scripts

    run = _Run("")
    for character in text:
        kind, is_own = unicodedata.category(character), character in own_characters()
        joins = right_to_left or kind[0] == "M" or kind == "Cf" or not is_own
        if run.file and joins and scripts.has(run.file, character):
            file: Path | None = run.file
        elif is_own:
            file = None
        elif kind == "Cf" or "\ufe00" <= character <= "\ufe0f":  # they have no shape of their own
            continue
        elif not (file := scripts.font_with(character)):
            character = f"[U+{ord(character):04X}]"
        if run.text and file != run.file:
            yield run
            run = _Run("")
        run = _Run(run.text + character, file, right_to_left)
    if run.text:
        yield run


def _width(run: _Run, font: str) -> float:
    if run.file is None:
        return float(pdfmetrics.stringWidth(run.text, font, 1))
    from daq.reports.pdf import scripts

    return scripts.outline(run.file, run.text, run.right_to_left).width


def width_of(text: str, style: Style) -> float:
    return style.size * sum(_width(run, style.font) for run in _runs(text))


def lines_of(text: str, style: Style, width: float) -> list[str]:
    return wrapped(text, width, lambda part: width_of(part, style))


def shortened(text: str, style: Style, width: float) -> str:
    if width_of(text, style) <= width:
        return text
    return lines_of(text, style, width - style.size)[0] + "…"


def write(canvas: Canvas, x: float, y: float, text: str, style: Style, align: float = 0) -> None:
    """One line, on the baseline `y`. `align` is 0 for its left end at `x`, and 1 for its right."""
    x -= align and align * width_of(text, style)
    canvas.setFillColor(style.colour)
    canvas.setFont(style.font, style.size)
    for run in _runs(text):
        width = _width(run, style.font) * style.size
        if run.file:
            _draw_outline(canvas, x, y, run, style, width)
        else:
            canvas.drawString(x, y, run.text)
        x += width


def _draw_outline(
    canvas: Canvas, x: float, y: float, run: _Run, style: Style, width: float
) -> None:
    """An unseen letter of the same width stands for the text, so that it can be searched."""
    from daq.reports.pdf import scripts

    assert run.file
    drawn = scripts.outline(run.file, run.text, run.right_to_left)
    scale = drawn.scale * style.size
    canvas.addLiteral(f"q {scale:.7f} 0 0 {scale:.7f} {x:.2f} {y:.2f} cm\n{drawn.path}\nQ")
    as_seen = run.text[::-1] if run.right_to_left else run.text
    canvas.addLiteral(f"q /Span <</ActualText <FEFF{as_seen.encode('utf-16-be').hex()}>>> BDC")
    unseen = canvas.beginText(x, y)
    unseen.setTextRenderMode(3)
    unseen.setHorizScale(100 * width / width_of("x", style))
    unseen.textOut("x")
    canvas.drawText(unseen)
    canvas.addLiteral("EMC Q")
