"""Decodes the part of Sparkplug B's protobuf payload that recoord needs, and encodes the request for a birth.

The schema is built here rather than by protoc, whose output ties a program to one range of protobuf's versions.
"""

import struct
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from recoord.control.events import BadMessageError
from recoord.formats.feeds.values import MAX_FEED_BYTES, check_count, inflate
from recoord.formats.messages.payloads import MAX_DEPTH, check_size

GOOD = 192
REBIRTH = "Node Control/Rebirth"

_COMPRESSED = b"SPBV1.0_COMPRESSED"
_BOOLEAN = 11
_SIGNED_BITS = {1: 8, 2: 16, 3: 32, 4: 64}
_ARRAY_CODES = dict(zip(range(22, 32), "bhiqBHIQfd", strict=True))
_SCHEMA = {
    # Text is declared as bytes, so that one name that is not UTF-8 does not cost the whole payload.
    "Payload": "timestamp uint64 1, metrics Metric* 2, seq uint64 3, uuid bytes 4, body bytes 5",
    "Metric": "name bytes 1, alias uint64 2, timestamp uint64 3, datatype uint32 4, is_historical bool 5, "
    "is_null bool 7, properties PropertySet 9, int_value uint32 10, long_value uint64 11, float_value float 12, "
    "double_value double 13, boolean_value bool 14, string_value bytes 15, bytes_value bytes 16, "
    "template_value Template 18",
    "PropertySet": "keys bytes* 1, values PropertyValue* 2",
    "PropertyValue": "type uint32 1, int_value uint32 3, long_value uint64 4, float_value float 5, "
    "double_value double 6, boolean_value bool 7, string_value bytes 8",
    "Template": "metrics Metric* 2, is_definition bool 5",
}


def _payload_class() -> Any:
    field = descriptor_pb2.FieldDescriptorProto
    file = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto", package="sparkplug", syntax="proto2")
    for title, fields in _SCHEMA.items():
        message = file.message_type.add(name=title)
        if "_value" in fields:
            message.oneof_decl.add(name="value")
        for name, kind, number in map(str.split, fields.split(", ")):
            label, kind = field.LABEL_REPEATED if kind.endswith("*") else field.LABEL_OPTIONAL, kind.rstrip("*")
            own = message.field.add(name=name, number=int(number), label=label)
            if kind in _SCHEMA:
                own.type, own.type_name = field.TYPE_MESSAGE, f".sparkplug.{kind}"
            else:
                own.type = getattr(field, f"TYPE_{kind.upper()}")
            if name.endswith("_value"):
                own.oneof_index = 0
    pool = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("sparkplug.Payload"))


Payload = _payload_class()


class Metric(NamedTuple):
    """Holds one value from a payload, with its name or alias and its quality."""

    name: str
    """The name is empty if the metric goes by its alias. For a member of a template, `member` has the rest."""
    alias: int | None
    member: str
    datatype: int
    """This is 0 if the message leaves it out, so that the birth's datatype applies."""
    raw: object
    quality: object
    historical: bool


def decode(payload: bytes) -> tuple[int | None, list[Metric]]:
    """Return a payload's sequence number and its metrics. Raise `BadMessageError` if it cannot be read."""
    check_size(payload, MAX_FEED_BYTES)
    message = _parse(payload)
    if message.uuid == _COMPRESSED:
        outer, message = message, _parse(inflate(message.body))
        if outer.HasField("seq") and not message.HasField("seq"):
            message.seq = outer.seq
    check_count(len(message.metrics))
    metrics: list[Metric] = []
    for metric in message.metrics:
        name, alias = metric.name.decode(errors="replace"), metric.alias if metric.HasField("alias") else None
        _add(metrics, metric, Metric(name, alias, "", 0, None, GOOD, False), 0)
    return message.seq if message.HasField("seq") else None, metrics


def value_of(raw: object, datatype: int) -> object:
    """Turn a raw value into one of its datatype.

    Signed integers travel as unsigned ones, and only some clients extend their sign to 32 bits.
    """
    if type(raw) is int and (bits := _SIGNED_BITS.get(datatype)):
        return (raw + (1 << bits - 1)) % (1 << bits) - (1 << bits - 1)
    if isinstance(raw, bytes) and (code := _ARRAY_CODES.get(datatype)) and not len(raw) % struct.calcsize(code):
        return struct.unpack(f"<{len(raw) // struct.calcsize(code)}{code}", raw)
    return raw


def rebirth_request(wall: float) -> bytes:
    message = Payload(timestamp=int(wall * 1000))
    message.metrics.add(name=REBIRTH.encode(), timestamp=message.timestamp, datatype=_BOOLEAN, boolean_value=True)
    return bytes(message.SerializeToString())


def _parse(payload: bytes) -> Any:
    try:
        return Payload.FromString(payload)
    except DecodeError:
        raise BadMessageError("malformed", "it is no Sparkplug B payload") from None


def _add(metrics: list[Metric], metric: Any, above: Metric, depth: int) -> None:
    """Add a metric to the list, or each member of a template. Members take on its quality and historical flag."""
    kind, quality = metric.WhichOneof("value"), above.quality
    if metric.HasField("properties") and quality == GOOD:
        quality = _quality(metric.properties)
    historical = above.historical or metric.is_historical
    if kind != "template_value":
        raw = None if metric.is_null else _raw(metric, kind)
        metrics.append(Metric(above.name, above.alias, above.member, metric.datatype, raw, quality, historical))
    elif not metric.template_value.is_definition:
        if depth >= MAX_DEPTH:
            raise BadMessageError("too_deep", f"templates are nested more than {MAX_DEPTH} deep")
        check_count(len(metrics) + len(metric.template_value.metrics))
        for member in metric.template_value.metrics:
            path = f"{above.member}/{member.name.decode(errors='replace')}"
            _add(metrics, member, above._replace(member=path, quality=quality, historical=historical), depth + 1)


def _raw(holder: Any, kind: str | None) -> object:
    raw = None if kind is None else getattr(holder, kind)
    return raw.decode(errors="replace") if kind == "string_value" and raw is not None else raw


def _quality(properties: Any) -> object:
    for index, key in enumerate(properties.keys):
        if key.lower() == b"quality":
            own = properties.values[index] if index < len(properties.values) else None
            return own and value_of(_raw(own, own.WhichOneof("value")), own.type)
    return GOOD
