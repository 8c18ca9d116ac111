"""asyncua's binary codec, made safe against lengths that lie and fit for long arrays."""

import dataclasses
import functools
import struct
import typing
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeVar

from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary, uaprotocol_auto

from gateway.core.pacing import paced

T = TypeVar("T")

encode: Callable[[Any], bytes] = ua_binary.struct_to_binary
encode_variant: Callable[[ua.Variant], bytes] = ua_binary.variant_to_binary
encode_node_id: Callable[[ua.NodeId], bytes] = ua_binary.nodeid_to_binary
encode_bytes: Callable[[bytes | None], bytes] = ua_binary.Primitives.ByteString.pack
uint32: Callable[[int], bytes] = struct.Struct("<I").pack
EMPTY_ARRAY = uint32(0)
# Requests decode to this class, of which `ua.DataChangeFilter` is only a subclass.
DataChangeFilter = uaprotocol_auto.DataChangeFilter
UNDECODABLE = {
    ua.TimestampsToReturn: ua.StatusCodes.BadTimestampsToReturnInvalid,
    ua.MonitoringMode: ua.StatusCodes.BadMonitoringModeInvalid,
}


class Refusal(Exception):
    """Ends a request, or one operation of it, with a Bad status."""

    def __init__(self, status: int, reason: str = "") -> None:
        super().__init__(reason)
        self.status = status


class Reader(Buffer):  # type: ignore[misc]
    """asyncua's buffer steps backwards on a negative length, and can be kept going for ever."""

    def read(self, size: int) -> bytes:
        if size < 0:
            raise ua.UaError("negative length")
        data: bytes = super().read(size)
        return data

    def copy(self, size: int = -1) -> "Reader":
        part = super().copy(size)
        return Reader(part._data, part.cur_pos, len(part))


def _unpack_array(kind: ua.VariantType, data: Any) -> Any:
    """An array of nulls takes no bytes, so five bytes could ask for gigabytes."""
    if kind == ua.VariantType.Null and ua_binary.Primitives.Int32.unpack(data.copy()) > 0:
        raise ua.UaError("an array of nulls")
    return _array_decoder(kind)(data)


def _field_decoder(kind: ua.VariantType) -> Callable[[Any], list[Any]]:
    """In a structure, a null array is an empty one. asyncua gives None for some types."""
    unpack = _array_decoder(kind)
    return lambda data: unpack(data) or []


def _check_identifier(node: ua.NodeId) -> None:
    """asyncua refuses a null string in a node id, and with it the whole request."""
    if node.Identifier is None:
        node.Identifier = "" if node.NodeIdType == ua.NodeIdType.String else b""
    _check_any_identifier(node)


_array_decoder = ua_binary._create_uatype_array_deserializer
_check_any_identifier = ua.NodeId.check_identifier_type_compatibility
_reshape = ua_binary._reshape
ua_binary.unpack_uatype_array = _unpack_array
ua_binary._create_uatype_array_deserializer = _field_decoder
ua_binary._create_type_deserializer.cache_clear()
ua_binary._create_dataclass_deserializer.cache_clear()
ua_binary._reshape = lambda flat, dimensions: _reshape(flat, dimensions) if dimensions else flat
ua.NodeId.check_identifier_type_compatibility = _check_identifier
# The dimensions of a matrix could ask for gigabytes too, and no node here holds one.
ua_binary.MAX_RESHAPE_ELEMENTS = 100


def decode(kind: type[T], data: Buffer) -> T:
    try:
        decoded: T = ua_binary.from_binary(kind, data)
    except Exception as error:  # the codec lets through whatever bad bytes cause
        raise Refusal(UNDECODABLE.get(kind, ua.StatusCodes.BadDecodingError)) from error
    return decoded


async def decode_request(kind: Any, data: Buffer, max_operations: int) -> Any:
    """Counts the operations before it decodes them, and decodes them in slices."""
    fields = {}
    for name, field_type, is_array in _fields_of(kind):
        if is_array:
            count = decode(ua.Int32, data)
            if count > max_operations:
                raise Refusal(ua.StatusCodes.BadTooManyOperations)
            fields[name] = [decode(field_type, data) async for _ in paced(range(count))]
        else:
            fields[name] = decode(field_type, data)
    return kind(**fields)


def count_operations(parameters: Any) -> int:
    fields = _fields_of(type(parameters))  # type: ignore[arg-type]
    return sum(len(getattr(parameters, name)) for name, _, is_array in fields if is_array)


@functools.cache
def _fields_of(kind: Any) -> list[tuple[str, Any, bool]]:
    hints = ua_binary.get_safe_type_hints(kind, {"ua": ua})
    fields = []
    for field in dataclasses.fields(kind):
        hint = hints[field.name]
        is_array = typing.get_origin(hint) is list
        fields.append((field.name, typing.get_args(hint)[0] if is_array else hint, is_array))
    return fields


def encode_id(identifier: int) -> bytes:
    """A node id of the standard namespace."""
    return struct.pack("<BBH", ua.NodeIdType.FourByte, 0, identifier)


def array(elements: Sequence[bytes]) -> bytes:
    return uint32(len(elements)) + b"".join(elements)


def extension_object(encoding: int, body: bytes) -> bytes:
    return encode_id(encoding) + b"\x01" + encode_bytes(body)


def uint32_array(numbers: Iterable[int]) -> bytes:
    return array([uint32(number) for number in numbers])


def diagnostics(messages: Sequence[str]) -> bytes:
    """Why operations failed, in words. Nothing if there is nothing to say."""
    if not any(messages):
        return EMPTY_ARRAY
    return array([encode(ua.DiagnosticInfo(AdditionalInfo=text or None)) for text in messages])
