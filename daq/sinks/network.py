"""What the sinks' connections share: TLS, and plain words for the ways in which they fail."""

from __future__ import annotations

import asyncio
import os
import socket
import ssl

from daq.sinks.config import TlsSettings
from daq.sinks.sink import SinkError


async def tls_context(settings: TlsSettings) -> ssl.SSLContext:
    """Reads the files anew, so that a renewed certificate needs no restart."""
    return await asyncio.to_thread(_load_context, settings)


def _load_context(settings: TlsSettings) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=settings.ca)
    except OSError as error:
        raise SinkError(f"cannot load 'tls.ca', {settings.ca}: {_file_trouble(error)}") from None
    if not settings.verify:
        context.check_hostname = False
        context.verify_mode = ssl.CERT_NONE
    if settings.cert:
        # With None for a password, OpenSSL would ask at the terminal.
        password = settings.key_password.get_secret_value() if settings.key_password else ""
        try:
            context.load_cert_chain(settings.cert, settings.key, password)
        except OSError as error:
            raise SinkError(
                f"cannot load 'tls.cert', {settings.cert}, with its key: {_file_trouble(error)}; "
                "check 'cert', 'key' and 'key_password'"
            ) from None
    return context


def _file_trouble(error: OSError) -> str:
    if not isinstance(error, ssl.SSLError):
        return _system_words(error)
    if error.reason == "KEY_VALUES_MISMATCH":
        return "the key does not belong to the certificate"
    return "it is not in PEM form, or is locked with another password"


def _system_words(error: OSError) -> str:
    return os.strerror(error.errno).lower() if error.errno else "the connection was closed"


def describe(error: BaseException) -> str:
    """Says why a connection failed, without the error's own text, which may quote a request."""
    cause: BaseException | None = error
    innermost: OSError | None = None
    while cause is not None:
        if isinstance(cause, ssl.SSLCertVerificationError) and hasattr(cause, "verify_message"):
            return f"its certificate is not trusted ({cause.verify_message}); check 'tls.ca'"
        if isinstance(cause, ssl.SSLError) and getattr(cause, "reason", None):
            reason = cause.reason.lower().replace("_", " ")
            return f"TLS failed ({reason}); check the port and 'tls'"
        if isinstance(cause, socket.gaierror):
            return "its host name does not resolve"
        if isinstance(cause, TimeoutError):
            return "no answer within 'timeout'"
        if isinstance(cause, OSError):
            innermost = cause
        cause = cause.__cause__
    if innermost is not None:
        return _system_words(innermost)
    return f"the connection was closed, or the answer made no sense ({type(error).__name__})"
