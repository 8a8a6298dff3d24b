"""Mail, by `mailto://` and `mailtos://`. Each recipient is an address of its own."""

from __future__ import annotations

import re
import smtplib
import socket
import ssl
from contextlib import closing, suppress
from dataclasses import dataclass
from email.message import EmailMessage
from email.policy import SMTP
from email.utils import formataddr, formatdate
from typing import NamedTuple
from urllib.parse import unquote

from daq.config_types import suggest
from daq.sinks.config import SinkSettings
from daq.sinks.network import describe
from daq.sinks.notify import urls
from daq.sinks.notify.address import FileRefused, Message, NotSent, context_for, on_own_thread

PORTS = {"insecure": 25, "starttls": 587, "ssl": 465}
MAX_RECIPIENTS = 50
_OPTIONS = ("to", "cc", "bcc", "from", "name", "reply", "smtp", "mode", "verify")
_WITHOUT_EFFECT = ("format", "overflow", "cto", "rto", "emojis", "store")
_MAILBOX = r"[A-Za-z0-9.!#$%&'*+=?^_`{|}~-]+@[A-Za-z0-9.-]+"
_ENTRY = re.compile(rf"[\s,;/]*(?:([^<>@,;]*)<({_MAILBOX})>|({_MAILBOX}))[\s,;/]*")
_OWN_HEADERS = ("subject", "date", "message-id", "from", "to", "cc", "bcc", "mime-version")


class Server(NamedTuple):
    host: str
    port: int
    mode: str
    user: str
    password: str
    verify: bool = True


def _people(text: str, key: str) -> list[tuple[str, str]]:
    """Names and mailboxes."""
    if _ENTRY.sub("", text).strip(" /") or not text.isprintable():
        raise ValueError(f"needs mail addresses like anna@example.com, in ASCII, for '{key}'")
    return [(name.strip(' "'), named or bare) for name, named, bare in _ENTRY.findall(text)]


def _server(text: str, url: urls.Url) -> Server:
    mode = url.options.get("mode", "starttls" if url.is_secure else "insecure").lower()
    if mode not in PORTS:
        raise ValueError("should have the 'mode' starttls, ssl or insecure")
    if not (url.user + url.password).isascii():
        raise ValueError("has a user or password that is not ASCII, which the login cannot carry")
    if url.password and "smtp" not in url.options and re.search(r"\.[A-Za-z]+$", url.host):
        from daq.sinks.notify.services import mail_provider

        return Server(*mail_provider(text), url.password, url.verify)
    host = url.options.get("smtp", url.host).strip("[]")
    if not re.fullmatch(r"[\w.-]+|[0-9a-fA-F:]+", host):
        raise ValueError("should have a bare host name for 'smtp'; the port goes before the '?'")
    return Server(host, url.port or PORTS[mode], mode, url.user, url.password, url.verify)


def mailboxes(text: str) -> list[Mailbox]:
    url = urls.split(text)
    for key in url.options:
        if key[0] != "+" and key not in (*_OPTIONS, *_WITHOUT_EFFECT):
            raise ValueError(f"has an option that daq does not know; {suggest(key, _OPTIONS)}")
    options = url.options | {"to": f"{unquote(url.path)},{url.options.get('to', '')}".strip(",")}
    to, cc, bcc, reply = (_people(options.get(k, ""), k) for k in ("to", "cc", "bcc", "reply"))
    domain = "localhost" if url.host.startswith("[") else url.host
    name, sender = options.get("from", ""), url.user or "daq"
    if "@" in name:
        name, sender = _people(name, "from")[0]
    elif not (to or url.user):
        raise ValueError("names nobody to send to; add ?to=anna@example.com")
    else:
        sender = _people(sender if "@" in sender else f"{sender}@{domain}", "user")[0][1]
    to = to or [("", sender)]
    headers = url.headers
    if any(h.lower() in _OWN_HEADERS or h.lower().startswith("content-") for h in headers):
        raise ValueError("sets a header that daq writes itself")
    if not (name := options.get("name") or name or "daq").isprintable():
        raise ValueError("should have one line for the sender's name")
    for header, people in (("From", [(name, sender)]), ("To", to), ("Cc", cc), ("Reply-To", reply)):
        if people:
            headers[header] = ", ".join(map(formataddr, people))
    if len(recipients := dict.fromkeys(box for _, box in (*to, *cc, *bcc))) > MAX_RECIPIENTS:
        raise ValueError(f"has more than {MAX_RECIPIENTS} recipients")
    server = _server(text, url)
    return [Mailbox(server, sender, recipient, headers) for recipient in recipients]


@dataclass(repr=False)
class Mailbox:
    server: Server
    sender: str
    recipient: str
    headers: dict[str, str]

    @property
    def identity(self) -> str:
        return f"mail {self.server.host} {self.server.port} {self.recipient.lower()}"

    async def send(self, message: Message, settings: SinkSettings) -> None:
        is_plain = self.server.mode == "insecure"
        context = None if is_plain else await context_for(settings, self.server.verify)
        try:
            await on_own_thread(lambda: self._send(message, context, settings.timeout))
        except OSError as error:
            raise _failure(error, message) from None

    def _mail(self, message: Message) -> bytes:
        mail = EmailMessage(SMTP.clone(cte_type="7bit"))
        for name, value in self.headers.items():
            mail[name] = value
        # `=?…?=` would be decoded, and could then hold a line break.
        mail["Subject"] = message.title.replace("=?", "= ?")
        mail["Date"] = formatdate(localtime=True)
        mail["Message-ID"] = f"<{message.id}@{self.sender.partition('@')[2]}>"
        mail.set_content(message.body, cte="quoted-printable")
        if file := message.attachment:
            kind, _, subtype = file.mime_type.partition("/")
            mail.add_attachment(file.data, kind, subtype, filename=file.name.replace("=?", "= ?"))
        return mail.as_bytes()

    def _send(self, message: Message, context: ssl.SSLContext | None, timeout: float) -> None:
        server, own_name = self.server, socket.gethostname()
        smtp = (
            smtplib.SMTP_SSL(server.host, server.port, own_name, timeout=timeout, context=context)
            if server.mode == "ssl"
            else smtplib.SMTP(server.host, server.port, own_name, timeout)
        )
        with closing(smtp):
            if server.mode == "starttls":
                smtp.starttls(context=context)
            if server.password:
                smtp.login(server.user, server.password)
            smtp.sendmail(self.sender, [self.recipient], self._mail(message))
            with suppress(OSError):  # the mail is taken, whatever becomes of the farewell
                smtp.putcmd("quit")


def _failure(error: OSError, message: Message) -> NotSent:
    """With the server's code but not its words, which may quote the login."""
    if isinstance(error, smtplib.SMTPRecipientsRefused):
        code = next(iter(error.recipients.values()))[0]
        return NotSent(f"the mail server refuses the recipient ({code})", lasting=code >= 500)
    if isinstance(error, smtplib.SMTPResponseException):
        code, what = error.smtp_code, "the message"
        if isinstance(error, smtplib.SMTPAuthenticationError):
            what = "the user or password"
        elif isinstance(error, smtplib.SMTPSenderRefused) and code != 552:
            what = "the sender, or wants a login or TLS"
        elif not isinstance(error, smtplib.SMTPDataError | smtplib.SMTPSenderRefused):
            what = "the connection"
        elif message.attachment and code >= 500:
            return FileRefused(f"the mail server refuses it ({code})")
        return NotSent(f"the mail server refuses {what} ({code})", lasting=code >= 500)
    if isinstance(error, smtplib.SMTPNotSupportedError):
        problem = "the mail server does not offer STARTTLS or a login; check 'mode' and the port"
        return NotSent(problem, lasting=True)
    if isinstance(error, smtplib.SMTPServerDisconnected):
        return NotSent(describe(error.__context__ or error))
    return NotSent(describe(error))
