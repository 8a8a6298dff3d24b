"""MQTT's reason codes, and what to do about each."""

from __future__ import annotations

FIRST_FAILURE = 0x80
UNSUPPORTED_PROTOCOL = 0x84
KEEPALIVE_RAN_OUT = 0x8D
TAKEN_OVER = 0x8E
TOO_LARGE = 0x95
# The message itself is at fault: an invalid topic, too large, or an invalid payload.
NEVER_ACCEPTABLE = (0x90, TOO_LARGE, 0x99)
# The rate is too high, or a quota is used up.
SLOW_DOWN = (0x96, 0x97)

_WORDS = {
    0x80: "no reason given",
    0x83: "a rule of the broker's own; see its log",
    0x84: "it does not speak this version of MQTT; check 'protocol' ('commands' needs 5)",
    0x85: "it does not take this client id; set 'client_id'",
    0x86: "wrong user name or password; check 'username' and 'password'",
    0x87: "not authorised; check 'username', 'password' and the broker's access rules",
    0x88: "it is unavailable",
    0x89: "it is busy",
    0x8A: "this client is banned",
    0x8B: "it is shutting down",
    0x8D: "the keep-alive ran out",
    0x8E: "another client has the same id; give each collector its own 'name' or 'client_id'",
    0x90: "the topic is invalid",
    0x95: "the message is too large",
    0x96: "the message rate is too high",
    0x97: "a quota is used up",
    0x99: "the payload is invalid",
    0x9A: "it does not keep retained messages; turn them on",
    0x9B: "it does not offer this QoS; lower 'qos'",
}


def explain(code: int) -> str:
    return _WORDS.get(code, f"reason code 0x{code:02X}")
