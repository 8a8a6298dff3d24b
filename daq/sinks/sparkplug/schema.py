"""The part of Sparkplug B's payload that daq uses, by the specification's field numbers."""

from __future__ import annotations

from enum import IntEnum
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory


class DataType(IntEnum):
    INT8 = 1
    INT16 = 2
    INT32 = 3
    INT64 = 4
    UINT8 = 5
    UINT16 = 6
    UINT32 = 7
    UINT64 = 8
    FLOAT = 9
    DOUBLE = 10
    BOOLEAN = 11
    STRING = 12


# A type in brackets is repeated. A message's fields that end in `_value` exclude each other.
_MESSAGES = {
    "PropertyValue": {
        1: "uint32 type",
        3: "uint32 int_value",
        7: "bool boolean_value",
        8: "string string_value",
    },
    "PropertySet": {1: "[string] keys", 2: "[PropertyValue] values"},
    "Metric": {
        1: "string name",
        3: "uint64 timestamp",
        4: "uint32 datatype",
        5: "bool is_historical",
        7: "bool is_null",
        9: "PropertySet properties",
        10: "uint32 int_value",
        11: "uint64 long_value",
        12: "float float_value",
        13: "double double_value",
        14: "bool boolean_value",
        15: "string string_value",
    },
    "Payload": {1: "uint64 timestamp", 2: "[Metric] metrics", 3: "uint64 seq"},
}


def _build() -> dict[str, Any]:
    """At import, so that no generated code ties daq to one version of protobuf."""
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", syntax="proto2")
    for name, fields in _MESSAGES.items():
        message = file.message_type.add(name=name)
        for number, declaration in fields.items():
            kind, field_name = declaration.split()
            field = message.field.add(name=field_name, number=number)
            field.label = field.LABEL_REPEATED if kind[0] == "[" else field.LABEL_OPTIONAL
            if (kind := kind.strip("[]")) in _MESSAGES:
                field.type, field.type_name = field.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = getattr(field, f"TYPE_{kind.upper()}")
            if field_name.endswith("_value"):
                field.oneof_index = 0
                if not message.oneof_decl:
                    message.oneof_decl.add(name="value")
    return message_factory.GetMessages([file], descriptor_pool.DescriptorPool())


_CLASSES = _build()
Payload, PropertySet = _CLASSES["Payload"], _CLASSES["PropertySet"]
