"""What InfluxDB's replies to a write mean."""

from __future__ import annotations

import re
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

import orjson

from daq.sinks.config import InfluxSettings

LONGEST_RETRY_AFTER = 3600.0
_RETENTION_LIMIT = re.compile(
    rb"minimum acceptable timestamp is (\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(?:\.(\d{1,9}))?"
    rb"([-+]\d\d:\d\d)?"
)


class Reply(NamedTuple):
    status: int
    body: bytes = b""
    headers: Mapping[str, str] = {}

    @property
    def is_success(self) -> bool:
        """Not 200: that is some other web server, or a login page, which has stored nothing."""
        return self.status in (201, 204)

    @property
    def is_too_large(self) -> bool:
        return self.status == 413

    @property
    def is_refusal(self) -> bool:
        """The request is at fault, so to send it again as it is would not help."""
        return self.status in (400, 422)

    @property
    def is_partial(self) -> bool:
        """The lines that were not refused are stored."""
        return self.is_refusal and b"partial write" in self.body

    def _json(self) -> dict[str, Any]:
        try:
            parsed = orjson.loads(self.body)
        except orjson.JSONDecodeError:
            return {}
        return parsed if isinstance(parsed, dict) else {}

    @property
    def message(self) -> str:
        parsed = self._json()
        return str(
            parsed.get("error") or parsed.get("message") or self.body.decode(errors="replace")
        )

    @property
    def dropped(self) -> int:
        """How many lines a partial write lost, or 0 if it does not say."""
        counts = re.findall(rb"dropped=(\d{1,9})", self.body)
        return int(counts[-1]) if counts and self.is_partial else 0

    @property
    def listed_lines(self) -> dict[int, str]:
        """InfluxDB 3 lists what a partial write lost: the reasons, by line number from 1."""
        try:
            listed = self._json()["data"] if self.is_partial else []
            return {int(each["line_number"]): str(each["error_message"]) for each in listed}
        except (KeyError, TypeError, ValueError):
            return {}

    @property
    def retention_limit(self) -> int | None:
        """The oldest time that InfluxDB Cloud takes, in nanoseconds, if that is its complaint."""
        if not self.is_refusal or not (found := _RETENTION_LIMIT.search(self.body)):
            return None
        try:
            moment = datetime.fromisoformat((found[1] + (found[3] or b"")).decode())
        except ValueError:
            return None
        seconds = int(moment.replace(tzinfo=moment.tzinfo or UTC).timestamp())
        return seconds * 10**9 + int((found[2] or b"").ljust(9, b"0"))

    @property
    def retry_after(self) -> float:
        given = self.headers.get("Retry-After", "").strip()
        try:
            if re.fullmatch(r"\d+(\.\d+)?", given):
                seconds = float(given)
            else:
                seconds = parsedate_to_datetime(given).timestamp() - time.time()
        except (ValueError, OverflowError):
            return 0.0
        return min(max(seconds, 0.0), LONGEST_RETRY_AFTER)


def advice(reply: Reply, settings: InfluxSettings) -> str:
    """What to mend, for a reply that holds delivery up."""
    login = "'username' and 'password'" if settings.version == 1 else "'token'"
    if settings.version == 2:
        target = f"the bucket '{settings.bucket}' of '{settings.org}'"
    else:
        target = f"the database '{settings.database}'"
    if reply.status == 401:
        return f"check {login}"
    if reply.status == 403:
        return f"check that {login} may write to {target}"
    if b"retention policy not found" in reply.body:
        return f"create the retention policy in {target}, or check 'retention_policy'"
    if reply.status == 404:
        return f"create {target}, or check 'url' and 'version'"
    if 300 <= reply.status < 400:
        return "redirects are not followed: put the final address in 'url'"
    if reply.status in (408, 429) or reply.status >= 500:
        return "the server is busy or failing"
    return f"check that 'url' is an InfluxDB {settings.version} that has {target}"
