"""Nothing is lost or doubled, for each address by itself."""

import base64

from daq import clock
from daq.service import sinks
from daq.sinks.notify import outbox
from daq.sinks.notify.notice import message_event
from tests.service.plant import await_scans, oven
from tests.sinks.rig import until
from tests.support.background import in_background
from tests.support.command import Service, daq, json_lines, write_config
from tests.support.faulty_slave import FaultySlave
from tests.support.servers import wait_until

PDF = b"%PDF-1.4\n" + bytes(range(256))


async def test_each_address_catches_up_by_itself_and_says_how_late(site, hook, mail, logs):
    hook.stop()
    mail.refused = {"ben@plant.example"}
    urls = [hook.url("/SECRET"), mail.url("to=anna@plant.example,ben@plant.example")]
    plant = site(urls=urls, repeat="5m")
    async with plant:
        plant.read(z0=300)
        await until(lambda: mail.of("anna") and plant.count("failures") > 6)
        assert not plant.count("up") and "recipient 2): the mail" in plant.delivery.problem
        await plant.later(301)
        await until(lambda: len(mail.of("anna")) == 2)
        plant.read(z0=100)
        await plant.reload(severity="critical")
    async with plant:
        await plant.later(430)
        hook.start()
        mail.refused = set()
        await plant.settled()
        assert plant.count("up")
    (body,) = hook.bodies
    assert "This message is 12 min late." in body and "Since then: it has cleared" in body
    assert (len(mail.of("anna")), len(mail.of("ben"))) == (2, 1)
    assert "late" not in mail.of("anna")[0].get_content()
    assert "SECRET" not in logs.text and "plant.example" not in str(logs.entries)


async def test_a_reload_lets_a_slow_send_end(site, hook, monkeypatch):
    monkeypatch.setattr(sinks, "RELOAD_PATIENCE", 0.1)
    async with site(urls=[hook.url()], timeout=60) as plant:
        hook.may_answer.clear()
        plant.read(z0=300)
        await until(lambda: hook.requests)
        await plant.reload(repeat="1h")
        plant.read(z1=300)
        await plant.later(5)
        hook.may_answer.set()
        await plant.settled(5)
    assert [title[10:16] for title in hook.titles] == ["Zone 0", "Zone 1"]


async def test_a_corrected_url_gets_what_waited_and_a_removed_one_is_counted(site, hook, other):
    other.status = lambda _: 404
    async with site(urls=[other.url("/a"), hook.url("/b"), other.url("/c")]) as plant:
        plant.read(z0=300)
        await until(lambda: plant.count("delivered"))
        await plant.reload(urls=[hook.url("/b"), hook.url("/a")])
        await plant.settled(5)
        assert plant.count("set_aside") == 1
    assert [request.path for request in hook.requests] == ["/b", "/a"]


async def test_a_full_outbox_keeps_the_worst_and_counts_the_rest(site, hook, monkeypatch):
    monkeypatch.setattr(outbox, "MAX_WAITING", 2)
    async with site(urls=[hook.url()], points=5) as plant:
        plant.read(z0=300, z1=1, z2=1, z3=1, z4=1)
        await plant.settled()
        assert plant.count("set_aside") == 3
    assert hook.titles == ["Critical: Zone 0 is above 200 °C, and 4 more (plant1)"]
    assert "And 3 more" in hook.bodies[0]


async def test_a_stored_request_sends_a_file_by_the_sink_it_names(
    site, hook, other, mail, tmp_path
):
    (report := tmp_path / "Schicht ä.pdf").write_bytes(PDF)
    hook.stop()
    plant = site(urls=[hook.url(), mail.url()], severity="critical", devices="kiln")
    plant.more_sinks = {"day": {"type": "notify", "urls": other.url()}}
    async with plant:
        plant.recorder.record(
            [message_event(clock.now_ms(), "night", "Report", "All well", report)]
        )
        await until(lambda: mail.mails)
    hook.start()
    async with plant:
        await plant.settled()
    (letter,) = mail.of("anna")
    (file,) = letter.iter_attachments()
    assert (letter["Subject"], letter.get_body().get_content()) == (
        "Report (plant1)",
        "All well\r\n",
    )
    assert (file.get_filename(), file.get_content()) == (report.name, PDF)
    (request,) = hook.requests
    encoded = base64.b64encode(PDF).decode()
    assert request.json["attachments"] == [
        {"filename": report.name, "base64": encoded, "mimetype": "application/pdf"}
    ]
    assert not other.requests


async def test_a_file_that_will_not_go_holds_up_no_alarm_and_is_named(site, hook, tmp_path):
    (report := tmp_path / "report.pdf").write_bytes(PDF)
    hook.status = lambda payload: 500 if payload["attachments"] else 200
    async with site(urls=[hook.url()]) as plant:
        for file in (report, tmp_path / "gone.pdf"):
            plant.recorder.record([message_event(clock.now_ms(), "night", "Report", file=file)])
        await until(lambda: hook.tries)
        plant.read(z0=300)
        await until(lambda: hook.requests)
        hook.status = lambda payload: 413 if payload["attachments"] else 200
        await plant.settled()
    alarm, too_large, gone = hook.bodies
    assert "above 200" in alarm and "report.pdf is not attached: it answers HTTP 413" in too_large
    assert "gone.pdf is not attached: it cannot be read" in gone


def test_the_service_across_an_outage_and_a_kill(tmp_path, hook, other, mail):
    night = {"type": "notify", "urls": [hook.url(), mail.url()], "ping": other.url("/p", "http")}
    hook.stop()
    with in_background(FaultySlave()) as slave:
        plant = oven(slave, alarms={"too_hot": {"above": 900, "severity": "critical"}})
        config = write_config(tmp_path, **plant, sinks={"night": night})
        tried = json_lines(daq("notify", config, "night", "--json", code=1).stdout)
        assert [(each["address"], each["problem"]) for each in tried] == [
            ("URL 1 (json)", "connection refused"),
            ("URL 2 (mailto)", None),
        ]
        service = Service(config)
        slave.registers[0] = 950
        with service:
            wait_until(lambda: len(mail.mails) == 2 and other.requests)
            await_scans(slave, 20)
        hook.start()
        with service:
            wait_until(lambda: "cleanly" in "".join(hook.bodies) and len(mail.mails) >= 3)
            await_scans(slave, 25)
            service.stop()
    assert [letter["Subject"] for letter in mail.of("anna")] == [
        "Test message from daq (plant1)",
        "Critical: zone is above 900 °C (plant1)",
        "Warning: The last run did not stop cleanly (plant1)",
    ]
    (alarm,) = [body for body in hook.bodies if "above 900" in body]
    assert " s late." in alarm and "950 °C" in alarm
    assert str(hook.port) not in service.log()
