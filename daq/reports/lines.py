"""A report as plain lines, for a printer that knows only text."""

from __future__ import annotations

from collections.abc import Iterator

from daq.reports.document import Banner, Chart, Document, Facts, wrapped

NARROWEST = 16


def as_lines(document: Document, width: int) -> list[str]:
    width = max(width, NARROWEST)

    def folded(text: str) -> list[str]:
        """A line that goes on is indented."""
        if len(lines := wrapped(text, width, len)) == 1:
            return lines
        first, *rest = wrapped(text, width - 2, len)
        return [first, *(f"  {line}" for line in rest)]

    return [line.rstrip() for text in _paragraphs(document, width) for line in folded(text)]


def _paragraphs(document: Document, width: int) -> Iterator[str]:
    yield from filter(None, (document.company, document.kind, document.title, document.subtitle))
    yield "=" * width
    for block in document.blocks:
        if isinstance(block, Chart):
            continue
        yield ""
        if isinstance(block, Banner):
            yield f"{block.word.upper()}: {block.text}"
            continue
        if block.title:
            yield from (block.title, "-" * min(len(block.title), width))
        if isinstance(block, Facts):
            yield from (f"{name}: {value}" for name, value in block.pairs)
        else:
            for first, *cells in block.rows:
                named = zip(block.columns[1:], cells, strict=False)
                rest = [
                    f"{column.heading} {cell}" if column.is_number else cell
                    for column, cell in named
                    if cell.strip()
                ]
                text = " | ".join(rest if block.columns else cells).replace("\n", " ")
                blank = "_" * (width - len(first) - 2)
                yield f"{first}: {blank if block.has_room_to_write else text}"
        if block.remark:
            yield block.remark
    yield from ("", document.footer)
