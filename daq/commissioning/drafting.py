"""The config for what a scan has found. What a device said goes only into comments."""

from __future__ import annotations

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

from daq.commissioning.detection import KNOCK, Survey, Unit
from daq.hosts import viewer_port
from daq.modbus.config import LinkSettings
from daq.model import without_controls


def describe(unit: Unit) -> str:
    """On one line, whatever the device has put in its tag."""
    if unit.identity is None:
        return "an unknown unit"
    model, firmware, tag = unit.identity
    parts = (model, firmware and f"firmware {firmware}", tag and f'tag "{tag}"')
    return without_controls(", ".join(filter(None, parts)))


def draft(surveys: Sequence[Survey]) -> str:
    used = [survey for survey in surveys if survey.units]
    links = {
        f"{'bus' if survey.link.serial else 'net'}{number}": survey
        for number, survey in enumerate(used, start=1)
    }
    lines = ["data_dir: data", f'web: {{listen: "127.0.0.1:{viewer_port()}"}}  # the viewer']
    lines += ["", "links:"]
    lines += [f"  {name}: {_flow(_link_keys(survey.link))}" for name, survey in links.items()]
    lines += ["", "devices:"]
    for link, survey in links.items():
        for address, unit in survey.units.items():
            prefix = f"{link}_" if len(links) > 1 else ""
            lines.append(f"  {prefix}{unit.profile}_{address}:  # {describe(unit)}")
            keys = [f"link: {link}", f"address: {address}", f"profile: {unit.profile}"]
            if timeout := survey.timeouts.get(address):
                keys.append(f"timeout: {timeout:g}  # it was slow to reply")
            lines += [f"    {line}" for line in (*keys, *_own_lines(unit))]
    return "\n".join(lines)


def _needs_login(unit: Unit) -> bool:
    return unit.identity is not None and "login required" in unit.identity.model


def _own_lines(unit: Unit) -> Iterator[str]:
    if _needs_login(unit):
        yield "# It gives no values until these are set:"
        yield "# username: Engineer"
        yield '# password: "${RECORDER_PASSWORD}"'
    if unit.identity is not None:
        return
    span = unit.readable or KNOCK
    if unit.readable is None:
        yield "enabled: false  # until it has a point that it gives"
    yield "points:  # replace this with the points in its manual; `daq probe` helps"
    yield f"  raw_{span.table}_{span.address}: {{table: {span.table}, register: {span.address}}}"


def _link_keys(link: LinkSettings) -> dict[str, Any]:
    serial = ("serial", "baud", "parity", "stop_bits")
    keys = [*serial] if link.serial else ["host", "port"]
    if link.transport != "tcp":
        keys.append("transport")
    if link.data_bits != 8:
        keys.append("data_bits")
    if link.framing != ("rtu" if link.serial else "tcp"):
        keys.append("framing")
    return {key: getattr(link, key) for key in keys} | ({"rts": "true"} if link.rts else {})


def _flow(keys: dict[str, Any]) -> str:
    return "{" + ", ".join(f"{key}: {_scalar(str(value))}" for key, value in keys.items()) + "}"


def _scalar(text: str) -> str:
    if re.fullmatch(r"[\w/][\w/.-]*", text, re.ASCII) and text.lower() != "null":
        return text
    return json.dumps(text.replace("${", "$${"), ensure_ascii=False)
