"""A device and its points, as Home Assistant's discovery describes them."""

from __future__ import annotations

import hashlib
import json
import re
from typing import Any

from daq.model import PointInfo
from daq.sinks.sink import DeviceInfo, Json, Kind

# Home Assistant refuses a class with a unit that it does not list for it, so only sure pairs are
# here. A percentage could be anything, and `m` or `s` says too little to gain from a class.
_UNITS = {
    "temperature": "°C °F K",
    "voltage": "V mV kV",
    "current": "A mA",
    "power": "W kW MW",
    "apparent_power": "VA",
    "reactive_power": "var",
    "energy": "Wh kWh MWh MJ GJ",
    "frequency": "Hz kHz",
    "pressure": "Pa hPa kPa bar mbar psi mmHg inHg",
    "volume_flow_rate": "m³/h L/min gal/min",
    "weight": "g kg lb",
    "speed": "m/s km/h",
    "duration": "s min h",
}
_CLASSES = {unit: name for name, units in _UNITS.items() for unit in units.split()}
_SPELLINGS = {"m3/h": "m³/h", "l/min": "L/min", "m3": "m³"}


def identifier(*names: str) -> str:
    """Of letters, digits, `_` and `-` alone, and different for different names."""

    def plain(name: str) -> str:
        if (safe := re.sub(r"\W", "_", name, flags=re.ASCII)) == name:
            return name
        return f"{safe}_{hashlib.sha256(name.encode()).hexdigest()[:8]}"

    return "-".join(map(plain, names))


def _literal(text: str | None) -> str:
    return "none" if text is None else json.dumps(text, ensure_ascii=False)


def _template(point: PointInfo, with_value: str, without: str) -> str:
    """The unit is compared because a new one and its readings cannot arrive at the same moment."""
    return (
        f"{{% set r = value_json.readings.get({_literal(point.name)}) %}}"
        f"{{% if r and r.value is not none and r.unit == {_literal(point.unit)} %}}"
        f"{with_value}{{% else %}}{without}{{% endif %}}"
    )


def _measure(point: PointInfo, kind: Kind | None) -> Json:
    if point.is_text or point.bits or point.states:
        return {}
    unit = _SPELLINGS.get(point.unit or "", point.unit)
    device_class = _CLASSES.get(unit or "")
    if device_class == "temperature" and kind in ("difference", "total"):
        device_class = None  # it would be converted with the offset of 32 °F
    state_class = "total" if kind == "total" or device_class == "energy" else "measurement"
    keys = {"unit_of_measurement": unit, "device_class": device_class, "state_class": state_class}
    return {key: value for key, value in keys.items() if value}


def _point(point: PointInfo, kind: Kind | None, topic: str, status: Json) -> Json:
    platform, value, measure = "sensor", "{{ r.value }}", _measure(point, kind)
    if point.states:
        names = ", ".join(f"{number}: {_literal(name)}" for number, name in point.states)
        value = f"{{{{ {{{names}}}.get(r.value, r.value) }}}}"
    elif kind == "switch":
        platform, value, measure = "binary_sensor", "{{ 'ON' if r.value else 'OFF' }}", {}
    has_value = {"topic": topic, "value_template": _template(point, "online", "offline")}
    return {
        "platform": platform,
        "name": point.label,
        "state_topic": topic,
        "value_template": _template(point, value, "None"),
        "availability": [status, has_value],
        "availability_mode": "all",
        **measure,
    }


def _alarms(topic: str, status: Json) -> dict[str, Json]:
    shared = {"state_topic": topic, "availability": [status], "availability_mode": "all"}
    messages = "{'messages': value_json | map(attribute='message') | list}"
    return {
        "alarm": {
            "platform": "binary_sensor",
            "name": "Alarm",
            "device_class": "problem",
            "value_template": "{{ 'ON' if value_json else 'OFF' }}",
            "json_attributes_topic": topic,
            "json_attributes_template": f"{{{{ {messages} | tojson }}}}",
            **shared,
        },
        "worst_alarm": {
            "platform": "sensor",
            "name": "Worst alarm",
            "value_template": "{{ value_json[0].message[:255] if value_json else 'No alarm' }}",
            **shared,
        },
    }


def device_config(
    collector: str, prefix: str, own_id: str, topic: str, device: DeviceInfo | None
) -> Json:
    """`topic` is what the device's topics start with. No device stands for daq itself."""
    status = {"topic": f"{prefix}/status"}
    components = _alarms(f"{topic}/alarms", status)
    about: dict[str, Any] = {"identifiers": [own_id], "name": f"daq {collector}", "model": "daq"}
    if device is not None:
        via = identifier("daq", collector)
        about |= {"name": device.label, "model": device.profile, "via_device": via}
        for point in device.points:
            entity = _point(point, device.kinds.get(point.name), f"{topic}/latest", status)
            components[identifier("point", point.name)] = entity
    for key, component in components.items():
        component["unique_id"] = f"{own_id}-{key}"
    return {"device": about, "origin": {"name": "daq"}, "components": components}
