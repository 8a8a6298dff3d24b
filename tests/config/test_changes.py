"""What the event log says of a change in the config."""

import json

import pytest

from daq.config import load_config
from daq.config.changes import MAX_MESSAGE, MAX_MESSAGES, changes, messages, snapshot

PLANT = """
links: {bus: {host: 127.0.0.1}}
devices:
  oven:
    link: bus
    address: 1
    points:
      zone: {register: 0, unit: °C, alarms: {hot: {above: 450 °F}}}
"""


@pytest.fixture
def take(tmp_path):
    def take(text, key=b"key", **files):
        for name, content in {"daq.yaml": text, **files}.items():
            (tmp_path / name).write_text(content, encoding="utf-8")
        return snapshot(load_config(tmp_path / "daq.yaml"), lambda: key)

    return take


def told(old, new):
    return "\n".join(messages(list(changes(old, new))))


def test_values_are_given_as_they_were_written(take):
    new = PLANT.replace("450", "500") + "      top: {register: 1}\nhistory: {max_age: 2 weeks}\n"
    assert told(take(PLANT), take(new)).split("; ") == [
        "devices.oven.points.zone.alarms.hot.above changed from 450 °F to 500 °F",
        "devices.oven.points.top was added as {register: 1}",
        "history.max_age was added as 2 weeks",
    ]
    assert "points.top was removed, and had been {register: 1}" in told(take(new), take(PLANT))


def test_comments_and_order_are_no_change(take):
    moved = PLANT.replace("link: bus\n    address: 1", "address: 1  # on the door\n    link: bus")
    assert told(take(PLANT), take(moved)) == ""


def test_a_section_that_is_added_with_nothing_in_it_is_a_change(take):
    assert told(take(PLANT), take(PLANT + "web: {}")) == "web was added as {}"
    assert told(take(PLANT + "web:"), take(PLANT + "web: {}")) == "web changed from (empty) to {}"


def test_a_change_in_a_point_list_is_seen(take):
    text = PLANT + "    points_file: list\n"
    old, new = (take(text, list=f"name,register,scale\nflue,5,{scale}\n") for scale in (0.1, 10))
    assert told(old, new) == "devices.oven.points.flue.scale changed from 0.1 to 10"


@pytest.mark.parametrize(
    ("section", "setting"),
    [
        ("web: {token: SECRET}", "web.token"),
        ("web: {token_file: secret}", "web.token"),
        ("web: {token: '${VAR}'}", "web.token"),
        ("sinks: {b: {type: mqtt, host: h, username: 'plant-${VAR}'}}", "sinks.b.username"),
        ("x-a: &a {username: '${VAR}'}\nsinks: {b: {<<: *a, type: mqtt, host: h}}", "b.username"),
        ("web: {hosts: [a, '${VAR}']}", "web.hosts"),
        (
            "sinks: {b: {type: influxdb, url: 'http://me:SECRET@h', version: 1, database: d}}",
            "sinks.b.url",
        ),
        (
            "sinks: {b: {type: influxdb, url: 'http://h/SECRET', version: 1, database: d}}",
            "sinks.b.url",
        ),
        ("sinks: {n: {type: notify, urls: ['json://localhost/SECRET']}}", "sinks.n.urls"),
        ("    points_file: list", "devices.oven.points.flue.label"),
    ],
)
def test_a_secret_is_neither_told_nor_kept_but_its_change_is(take, monkeypatch, section, setting):
    def with_secret(secret):
        monkeypatch.setenv("VAR", secret)
        points = f"name,register,label\nflue,5,ftp://me:{secret}@host\n"
        return take(PLANT + section.replace("SECRET", secret), secret=secret, list=points)

    none, old, same, new = take(PLANT), *map(with_secret, ("hunter1", "hunter1", "hunter2"))
    assert told(old, same) == ""
    assert f"{setting} changed (not shown)" in told(old, new)
    assert "hunter" not in json.dumps([old, new, told(none, old), told(old, new), told(new, none)])


def test_a_number_from_a_variable_is_shown(take, monkeypatch):
    text = PLANT.replace("450 °F", "'${LIMIT}'")
    monkeypatch.setenv("LIMIT", "200")
    old = take(text)
    monkeypatch.setenv("LIMIT", "210")
    assert told(old, take(text)).endswith("hot.above changed from 200 to 210")


def test_a_lost_key_is_not_taken_for_no_change(take):
    text = PLANT + "web: {token: hunter1}"
    assert "web.token may have changed" in told(take(text), take(text, key=b"another"))


def test_a_change_at_the_end_of_a_long_value_shows():
    names = [f"rack.input_{number}" for number in range(100)]
    text = told({"points": names}, {"points": [*names[:-1], "rack.other"]})
    assert "input_99] to …" in text
    assert text.endswith("rack.other]")


def test_a_flood_of_changes_is_bounded_and_hides_none():
    def plant(scale, role):
        points = {f"p{number}": {"scale": scale} for number in range(5000)}
        return {"devices": {"rack": {"points": points}}, "users": {"qa": {"role": role}}}

    texts = messages(list(changes(plant("1", "viewer"), plant("2", "engineer"))))
    assert len(texts) <= MAX_MESSAGES + 1
    assert max(map(len, texts)) <= MAX_MESSAGE
    assert "users.qa.role changed from viewer to engineer" in texts[-2]
    left = 5000 - "".join(texts).count("scale changed from 1 to 2")
    assert texts[-1] == f"{left} more changes are not listed: {left} in devices.rack"


def test_a_variable_is_hidden_in_the_one_of_two_equal_lists_that_has_it(take, monkeypatch):
    monkeypatch.setenv("ZONE_LABEL", "Top")
    taken = take("""
links: {bus: {host: 127.0.0.1}}
devices:
  plain: {link: bus, address: 1, points: {zone: {register: 0, label: Top}}}
  filled: {link: bus, address: 2, points: {zone: {register: 0, label: "${ZONE_LABEL}"}}}
  after: {link: bus, address: 3, points: {zone: {register: 0, label: Top}}}
""")
    labels = [device["points"]["zone"]["label"] for device in taken["devices"].values()]
    assert [label == "Top" for label in labels] == [True, False, True]
