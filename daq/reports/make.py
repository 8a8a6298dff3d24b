"""Makes a report. Each of these blocks, so a service calls them on a thread."""

from __future__ import annotations

from pathlib import Path

from daq.batches.model import Batch
from daq.batches.records import Records
from daq.errors import DaqError
from daq.history.reader import History
from daq.reports.compose import compose
from daq.reports.lines import as_lines
from daq.reports.subject import Period, Site, Subject, file_name
from daq.saving import save_whole


def report_pdf(site: Site, subject: Subject, history: History | None = None) -> bytes:
    """Damage that it met is stated on its first page, and listed in the history's `skipped`."""
    from daq.reports.pdf.pages import render

    history = history or History(site.data_dir)
    document = compose(history, site, _found(history, subject))
    return render(document, site.settings.paper, history.pacer())


def write_report(
    site: Site, subject: Subject, path: Path | None = None, history: History | None = None
) -> Path:
    """Without a path, a new file in the site's folder. It appears whole, or not at all."""
    history = history or History(site.data_dir)
    subject = _found(history, subject)
    content = report_pdf(site, subject, history)
    try:
        if path is None:
            site.folder.mkdir(parents=True, exist_ok=True)
            names = (file_name(subject, site.zone, copy=n) for n in range(1, 1_000_000))
            path = next(site.folder / name for name in names if not (site.folder / name).exists())
        save_whole(path, [content])
    except OSError as error:
        raise DaqError(f"cannot write {path or site.folder}: {error.strerror}") from None
    return path


def report_lines(
    site: Site, subject: Subject, width: int = 80, history: History | None = None
) -> list[str]:
    """Without charts. No line is longer than `width`, or holds a control character."""
    history = history or History(site.data_dir)
    return as_lines(compose(history, site, _found(history, subject)), width)


def _found(history: History, subject: Subject) -> Batch | Period:
    return Records(history).get(subject) if isinstance(subject, str) else subject
