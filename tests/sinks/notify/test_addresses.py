"""The URLs, and what goes over the wire. Apprise itself gives the expected requests."""

import ssl
import subprocess
import sys

import apprise
import pytest
from aiosmtpd.smtp import AuthResult

from daq.config import load_config
from daq.errors import UsageError
from daq.sinks.config import NotifySettings
from daq.sinks.notify.address import Attachment, Message, NotSent
from daq.sinks.notify.urls import addresses
from tests.support.command import write_config
from tests.support.receivers import Hook, MailServer

MESSAGE = Message("1", "Zu heiß", "212 °C\n.\nend", "failure")


async def send(url, message=MESSAGE, **more):
    settings = NotifySettings(urls=[url], **more)
    for address in addresses(settings.urls).values():
        await address.send(message, settings)


def server_context(certificates):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    context.load_cert_chain(certificates.server_cert, certificates.server_key)
    return context


@pytest.mark.parametrize(
    "tail",
    ["", "/a/b", "/h?method=put&+X-Key=a%20b&-room=7", "/h?:message=text&:version=&:site=north"],
)
async def test_a_webhook_gets_what_apprise_would_send(hook, tmp_path, tail):
    url = hook.url(tail).replace("//", "//me:p%40ss@")
    (file := tmp_path / "a.pdf").write_bytes(b"%PDF")
    assert apprise.Apprise(url).notify(MESSAGE.body, MESSAGE.title, "failure", attach=str(file))
    await send(url, MESSAGE._replace(attachment=Attachment("a.pdf", "application/pdf", b"%PDF")))
    theirs, ours = hook.requests
    assert (ours.method, ours.path, ours.json) == (theirs.method, theirs.path, theirs.json)
    for header in ("Authorization", "X-Key", "Content-Type"):
        assert ours.headers[header] == theirs.headers[header]


@pytest.mark.parametrize(
    "tail",
    [
        "?from=daq@plant.example",
        "/a@plant.example/b@plant.example?from=daq@plant.example&name=Oven%20hall",
        "?from=Hall<d@plant.example>&to=a@plant.example&cc=b@plant.example&bcc=c@plant.example",
        "?from=d@plant.example&to=a+x@plant.example&reply=b@plant.example&+X-Team=night",
    ],
)
async def test_mail_reaches_those_whom_apprise_would_reach(mail, tail):
    url = f"mailto://127.0.0.1:{mail.port}{tail}"

    def received():
        mails, mail.mails = mail.mails, []
        heads = {
            (m["From"].addresses[0].addr_spec, m["Reply-To"], m["X-Team"], m["Subject"], m["Bcc"])
            for _, m in mails
        }
        return sorted(to for recipients, _ in mails for to in recipients), heads

    assert apprise.Apprise(url).notify(MESSAGE.body, MESSAGE.title)
    theirs = received()
    await send(url)
    assert mail.mails[0][1].get_content().splitlines() == ["212 °C", ".", "end"]
    assert received() == theirs


def test_a_provider_is_known_by_its_domain():
    (mailbox,) = addresses(NotifySettings(urls="mailto://me:pw@gmail.com").urls).values()
    assert mailbox.server[:3] == ("smtp.gmail.com", 587, "starttls")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("mode", ["starttls", "ssl"])
async def test_mail_with_tls_and_a_login(certificates, mode):
    def check(server, session, envelope, mechanism, login):
        return AuthResult(success=tuple(login) == (b"me", b"p/w"), handled=False)

    tls = {"tls_context" if mode == "starttls" else "ssl_context": server_context(certificates)}
    trust = {"tls": {"ca": certificates.ca}}
    with MailServer(authenticator=check, auth_require_tls=mode != "ssl", **tls) as mail:
        url = mail.url(f"to=anna@plant.example&mode={mode}", "mailtos", "me:p%2Fw@")
        with pytest.raises(NotSent, match="not trusted"):
            await send(url)
        with pytest.raises(NotSent, match=r"user or password \(535\)"):
            await send(url.replace("%2F", ""), **trust)
        await send(url, **trust)
    assert len(mail.mails) == 1


async def test_mailtos_never_falls_back_to_plain_text(mail):
    with pytest.raises(NotSent, match="STARTTLS"):
        await send(mail.url(scheme="mailtos"))


async def test_a_webhook_with_tls(certificates):
    hook = Hook().start(server_context(certificates))
    try:
        with pytest.raises(NotSent, match="not trusted"):
            await send(hook.url(scheme="jsons"))
        await send(hook.url(scheme="jsons"), tls={"ca": certificates.ca})
        await send(hook.url("/?verify=no", "jsons"))
    finally:
        hook.stop()
    assert len(hook.requests) == 2


async def test_another_service_goes_through_apprise_without_markup(site, hook, logs):
    hook.status = lambda _: 500 if hook.tries < 3 else 200
    label = "<!channel> @all [x](y) *b*"
    async with site(urls=[hook.url("/SECRETTOKEN", "gotify")], label=label) as plant:
        plant.read(z0=300)
        await plant.settled()
    (request,) = hook.requests
    assert request.headers["X-Gotify-Key"] == "SECRETTOKEN" and "300 °C" in request.json["message"]
    assert not set("<>@[*") & set(request.json["title"] + request.json["message"])
    assert "SECRETTOKEN" not in logs.text


@pytest.mark.parametrize("label", ["A\r\nBcc: x@y.example\r\n\r\n<b>", "=?utf-8?q?=0ABcc:_x?="])
async def test_a_label_adds_no_header_or_markup(site, mail, label):
    async with site(urls=[mail.url()], label=label) as plant:
        plant.read(z0=300)
        await plant.settled()
    (letter,) = mail.of("anna")
    assert letter["Bcc"] is None and letter.get_content_type() == "text/plain"
    assert letter["Subject"].endswith("is above 200 °C (plant1)")
    assert letter["Subject"].isprintable()


@pytest.mark.parametrize(
    ("slip", "words"),
    [
        ({"urls": []}, "needs at least one"),
        ({"urls": ["SECRET@plant.example"]}, "URL 1 should be one line like"),
        ({"urls": ["json://h/a", "jsno://h/SECRET"]}, "URL 2 is not one that Apprise accepts"),
        ({"urls": "https://h.example/SECRET"}, "a webhook is json://"),
        ({"urls": "json://u:SECRET/x@h"}, "write / as %2F"),
        ({"urls": "json://h?+A=SECRET%0Ab"}, "not one plain line"),
        ({"urls": "mailto://u:SECRET@h?too=a@b.example"}, "did you mean 'to'"),
        ({"urls": "mailto://h?to=SECRET"}, "needs mail addresses"),
        ({"urls": "mailto://SECRET"}, "names nobody"),
        ({"urls": [{"json://u": "SECRET"}]}, "urls"),
        ({"ping": "SECRET"}, "starts with http"),
        ({"viewer_url": "http://h/?token=SECRET"}, "goes into every message"),
        ({"groups": "ovn"}, "no group is named 'ovn'"),
        ({"devices": ["ovn"]}, "no device is named 'ovn'"),
        ({"escalate": {"after": "5m", "urls": []}}, "needs at least one"),
        ({"backfill": True}, "does not go with"),
    ],
)
def test_a_slip_is_named_and_no_url_is_quoted(tmp_path, slip, words):
    night = {"type": "notify", "urls": "json://h"} | slip
    with pytest.raises(UsageError, match=words) as error:
        load_config(write_config(tmp_path, sinks={"night": night}))
    assert "SECRET" not in str(error.value).upper()


def test_urls_come_from_a_file_and_mail_and_webhooks_need_no_apprise(tmp_path):
    text = "# night\r\njson://h/SECRET\r\n\r\n mailtos://u:p@b.example?smtp=h&to=a@b.example \r\n"
    (tmp_path / "urls").write_text(text, encoding="utf-8-sig")
    config = write_config(tmp_path, sinks={"night": {"type": "notify", "urls_file": "urls"}})
    script = (
        "import sys, pathlib, daq.config, daq.service.service\n"
        "assert not [name for name in sys.modules if name.startswith('daq.sinks.notify')]\n"
        "night = daq.config.load_config(pathlib.Path(sys.argv[1])).sinks['night']\n"
        "print(night.endpoint, 'SECRET' in repr(night), 'apprise' in sys.modules)"
    )
    printed = subprocess.check_output([sys.executable, "-c", script, config], text=True)
    assert printed == "json, mailtos False False\n"
