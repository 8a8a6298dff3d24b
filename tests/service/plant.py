"""One oven on a test's slave."""

from tests.support.servers import wait_until


def oven(slave, **point):
    return {
        "intervals": {"medium": 0.1},
        "links": {"bus": slave.link()},
        "devices": {
            "oven": {
                "link": "bus",
                "address": 1,
                "timeout": 5,
                "points": {"zone": {"register": 0, "unit": "°C", **point}},
            }
        },
    }


def await_scans(slave, count=3):
    seen = len(slave.asked)
    wait_until(lambda: len(slave.asked) >= seen + count, what="scans")


def codes(events):
    return [event["code"] for event in events]
