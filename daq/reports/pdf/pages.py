"""Lays a document out on pages, and then draws them, once their number is known."""

from __future__ import annotations

import io
import threading
from collections.abc import Callable, Sequence
from functools import partial

from reportlab import rl_config
from reportlab.lib.pagesizes import A4, LETTER
from reportlab.pdfgen.canvas import Canvas

from daq.model import without_controls
from daq.reports.document import Banner, Chart, Column, Document, Facts, Table
from daq.reports.pdf import lettering
from daq.reports.pdf.lettering import BOLD, GREY, INK, PLAIN, RULE, Style, lines_of, width_of, write
from daq.reports.pdf.plot import Plot
from daq.reports.wording import VERDICTS

PAPERS = {"a4": A4, "letter": LETTER}
MARGIN, TOP, BOTTOM = 46, 62, 52
TITLE, SUBTITLE, HEADING = Style(19, BOLD), Style(11, colour=GREY), Style(11, BOLD)
BODY, STRONG, QUIET = Style(8.8), Style(8.8, BOLD), Style(8.8, colour=GREY)
COLUMN, REMARK, EDGE = Style(8, BOLD, GREY), Style(8.3, colour=GREY), Style(7.8, colour=GREY)
TINTS = {  # the ink and the ground
    "pass": ("#1f7a3a", "#e6f4ea"),
    "fail": ("#b42318", "#fdeceb"),
    "not_proven": ("#946200", "#fdf3dc"),
    "notice": ("#3c4a5c", "#eef1f5"),
}
RESULTS = {word: Style(BODY.size, BOLD, TINTS[key][0]) for key, word in VERDICTS.items()}
RESULT_COLUMNS = ("Result", "Verdict")
GUTTER, PADDING, BEFORE_HEADING, ROOM_TO_WRITE = 11, 2.6, 13, 13
NO_FONT = (
    "A code such as [U+4E2D] stands for a character for which the machine that made this report"
    " has no font."
)
_one_at_a_time = threading.Lock()  # the library's fonts are shared, and keep a place in their files
rl_config.useA85 = False  # that coding of the pages would take longer than drawing them

Cell = tuple[list[str], Style, float, float]  # lines, style, x and alignment


def render(document: Document, paper: str, rest: Callable[[], None]) -> bytes:
    with _one_at_a_time:
        lettering.own_characters()
        file = io.BytesIO()
        canvas = Canvas(file, PAPERS[paper], pageCompression=1, initialFontName=PLAIN, lang="en")
        canvas.setTitle(without_controls(f"{document.title}: {document.subtitle}"))
        canvas.setSubject(document.kind)
        canvas.setAuthor(without_controls(document.company))
        canvas.setCreator("daq")
        layout = _Layout(canvas, document, PAPERS[paper], rest)
        for number, page in enumerate(layout.pages, 1):
            layout.draw_edges(number)
            for draw in page:
                draw()
                rest()
            canvas.showPage()
        canvas.save()
        return file.getvalue()


class _Layout:
    def __init__(
        self,
        canvas: Canvas,
        document: Document,
        paper: tuple[float, float],
        rest: Callable[[], None],
    ) -> None:
        self._canvas, self._document, self._rest = canvas, document, rest
        self._width, self._top = paper[0] - 2 * MARGIN, paper[1] - TOP
        self._y, self._lacks_a_font = self._top, False
        self.pages: list[list[Callable[[], object]]] = [[]]
        self._paragraph(document.title, TITLE)
        self._paragraph(lettering.shortened(document.subtitle, SUBTITLE, self._width), SUBTITLE)
        for block in document.blocks:
            if isinstance(block, Banner):
                self._banner(block)
            elif isinstance(block, Facts):
                self._facts(block)
            elif isinstance(block, Chart):
                self._chart(block)
            else:
                self._table(block)
        if self._lacks_a_font:
            self._y -= BEFORE_HEADING
            self._paragraph(NO_FONT, REMARK)

    def draw_edges(self, number: int) -> None:
        canvas, document, right = self._canvas, self._document, MARGIN + self._width
        whose = document.company or document.kind
        what = document.kind if number == 1 else f"{document.title} · {document.subtitle}"
        whose = lettering.shortened(whose, STRONG, self._width * (0.8 if number == 1 else 0.4))
        write(canvas, MARGIN, self._top + 20, whose, STRONG)
        if what != whose:
            what = lettering.shortened(what, EDGE, self._width - width_of(whose, STRONG) - GUTTER)
            write(canvas, right, self._top + 20, what, EDGE, align=1)
        self._rule(self._top + 14, INK)
        self._rule(BOTTOM - 10, RULE)
        footer = lettering.shortened(document.footer, EDGE, self._width - 70)
        write(canvas, MARGIN, BOTTOM - 21, footer, EDGE)
        write(canvas, right, BOTTOM - 21, f"Page {number} of {len(self.pages)}", EDGE, align=1)

    def _rule(self, y: float, colour: str) -> None:
        self._canvas.setStrokeColor(colour)
        self._canvas.setLineWidth(0.4 if colour == RULE else 0.6)
        self._canvas.line(MARGIN, y, MARGIN + self._width, y)

    def _box(self, colour: str, y: float, width: float, height: float) -> None:
        self._canvas.setFillColor(colour)
        self._canvas.rect(MARGIN, y, width, height, stroke=0, fill=1)

    def _add(self, draw: Callable[..., object], *arguments: object) -> None:
        self.pages[-1].append(partial(draw, *arguments))

    def _turns_for(self, height: float) -> bool:
        """Goes to a new page, if this one has no room."""
        if self._y - height >= BOTTOM or self._y == self._top:
            return False
        self.pages.append([])
        self._y = self._top
        return True

    def _line(self, text: str, style: Style, x: float = MARGIN, align: float = 0) -> None:
        if text.strip():
            self._lacks_a_font |= lettering.lacks_a_font(text)
            self._add(write, self._canvas, x, self._y - style.size * 0.95, text, style, align)

    def _paragraph(self, text: str, style: Style) -> None:
        for line in lines_of(text, style, self._width) if text else ():
            self._turns_for(style.leading)
            self._line(line, style)
            self._y -= style.leading

    def _heading(self, title: str, kept_with: float) -> None:
        self._turns_for(BEFORE_HEADING + HEADING.leading + 2 + kept_with)
        self._y -= BEFORE_HEADING * (self._y < self._top) * (1 if title else 0.6)
        if title:
            self._paragraph(title, HEADING)
            self._y -= 2
            key = f"{len(self.pages)}-{len(self.pages[-1])}"
            self._add(self._canvas.bookmarkHorizontal, key, 0, self._y + 30)
            self._add(self._canvas.addOutlineEntry, without_controls(title), key)

    def _remark(self, text: str, is_alone: bool = False) -> None:
        self._y -= 3 * bool(text and not is_alone)
        self._paragraph(text, BODY if is_alone else REMARK)

    def _row(
        self, cells: Sequence[Cell], on_new_page: Callable[[], None], extra: float = 0
    ) -> None:
        """It is split only if it is longer than half a page."""
        count = max(len(lines) for lines, *_ in cells)
        height = count * BODY.leading + 2 * PADDING + extra
        if self._turns_for(height if height < self._top / 2 else 3 * BODY.leading):
            on_new_page()
        self._y -= PADDING + extra
        for index in range(count):
            if self._turns_for(BODY.leading):
                on_new_page()
            for lines, style, x, align in cells:
                self._line(lines[index] if index < len(lines) else "", style, x, align)
            self._y -= BODY.leading
        self._y -= PADDING
        self._rest()

    def _banner(self, banner: Banner) -> None:
        ink, ground = TINTS[banner.kind]
        word = Style(10 if banner.word == "Note" else 15, BOLD, ink)
        style, indent = Style(9.5), width_of(banner.word.upper(), word) + 30
        lines = lines_of(banner.text, style, self._width - indent - 10)
        height = max(len(lines) * style.leading, word.leading) + 14
        self._heading("", height)
        top = self._y
        self._add(self._box, ground, top - height, self._width, height)
        self._add(self._box, ink, top - height, 4, height)
        self._y = top - (height - word.leading) / 2
        self._line(banner.word.upper(), word, MARGIN + 15)
        self._y = top - (height - len(lines) * style.leading) / 2
        for line in lines:
            self._line(line, style, MARGIN + indent)
            self._y -= style.leading
        self._y = top - height

    def _facts(self, facts: Facts) -> None:
        """Two to a row, unless a value is long."""
        self._heading(facts.title, 2 * BODY.leading)
        half = self._width / 2
        names = min(max(width_of(name, QUIET) for name, _ in facts.pairs), half * 0.4) + GUTTER
        rows: list[list[Cell]] = []
        has_room = False
        for name, value in facts.pairs:
            is_long = width_of(value, STRONG) > half - names - GUTTER
            # The start stays beside the end.
            is_second = has_room and not is_long and name not in ("Start", "Equipment")
            x = MARGIN + half * is_second
            cells: list[Cell] = [
                (lines_of(name, QUIET, names - GUTTER + 0.1), QUIET, x, 0),
                (lines_of(value, STRONG, self._width - names), STRONG, x + names, 0),
            ]
            if is_second:
                rows[-1] += cells
            else:
                rows.append(cells)
            has_room = not (is_second or is_long)
        for row in rows:
            self._row(row, lambda: None)
            self._y += 2
        self._remark(facts.remark)

    def _chart(self, chart: Chart) -> None:
        plot = Plot(chart, self._document.zone, self._width)
        below = REMARK.leading * 1.5 * bool(chart.remark)
        plot.shrink_into(self._y - BOTTOM - BEFORE_HEADING - HEADING.leading - 3 - below)
        self._heading(chart.title, plot.height + below)
        self._add(plot.draw, self._canvas, MARGIN, self._y)
        self._y -= plot.height
        self._remark(chart.remark)

    def _table(self, table: Table) -> None:
        if not table.rows:
            self._heading(table.title, BODY.leading)
            self._remark(table.remark, is_alone=True)
            return
        columns = table.columns or [Column("")] * len(table.rows[0])
        used = [n for n in range(len(columns)) if any(row[n] for row in table.rows)]
        columns, rows = [columns[n] for n in used], [[row[n] for n in used] for row in table.rows]
        widths = self._widths(columns, rows, table.has_room_to_write)

        def cells(texts: Sequence[str], style: Style) -> list[Cell]:
            found: list[Cell] = []
            x: float = MARGIN
            for column, text, width in zip(columns, texts, widths, strict=True):
                own = RESULTS.get(text, style) if column.heading in RESULT_COLUMNS else style
                at = x + width * column.is_number
                found.append((lines_of(text, own, width + 0.1), own, at, column.is_number))
                x += width + GUTTER
            return found

        def head() -> None:
            if table.columns:
                self._row(cells([column.heading for column in columns], COLUMN), lambda: None)
            self._add(self._rule, self._y, GREY)

        def go_on() -> None:
            self._paragraph(f"{table.title}, continued", HEADING)
            head()

        extra = ROOM_TO_WRITE * table.has_room_to_write
        kept = rows if len(rows) <= 4 else rows[:2]
        lines = sum(max(len(cell[0]) for cell in cells(row, BODY)) for row in kept) + 1
        needed = lines * BODY.leading + (len(kept) + 1) * (2 * PADDING + extra)
        self._heading(table.title, min(needed + 2 * REMARK.leading * bool(table.remark), 300))
        head()
        for row in rows:
            self._row(cells(row, BODY), go_on, extra)
            self._add(self._rule, self._y, RULE)
        self._remark(table.remark)

    def _widths(
        self, columns: Sequence[Column], rows: Sequence[Sequence[str]], fills: bool
    ) -> list[float]:
        """Narrow columns get what they need. Wide ones share the rest, the widest getting most."""
        needs = []
        for index, column in enumerate(columns):
            style = STRONG if column.heading in RESULT_COLUMNS else BODY
            texts = {line for row in rows for line in row[index].splitlines()}
            longest = sorted(texts, key=len)[-20:]
            own = max((width_of(text, style) for text in longest), default=0)
            needs.append(max(own, width_of(column.heading, COLUMN)))
        room = self._width - GUTTER * (len(columns) - 1)
        if (spare := room - sum(needs)) >= 0:
            each = spare / len(needs)
            if not (fills or any(column.is_number for column in columns)):
                each = min(each, 2 * GUTTER)
            return [need + each for need in needs]
        wide = set(range(len(needs)))
        while True:
            left = room - sum(need for n, need in enumerate(needs) if n not in wide)
            weights = {n: min(needs[n], 2 * room) ** 0.6 for n in wide}
            shares = {n: left * weight / sum(weights.values()) for n, weight in weights.items()}
            fitting = {n for n in wide if needs[n] <= max(shares[n], left / len(wide) * 0.9)}
            if not fitting or fitting == wide:
                return [shares.get(n, need) for n, need in enumerate(needs)]
            wide -= fitting
