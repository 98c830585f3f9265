"""The messages of functions 100 to 104. `wire_form` remembers which accepted form a decoded value came in."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bustap.modbus._message import Message

_Records = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class ReadId(Message):
    """Function 100."""


@dataclass(frozen=True)
class ReadIdResponse(Message):
    modbus_id: str


@dataclass(frozen=True)
class AssignAddress(Message):
    """Function 101. Address 0 erases the device's address."""

    modbus_id: str
    new_address: int


@dataclass(frozen=True)
class AssignAddressResponse(Message):
    modbus_id: str
    new_address: int


@dataclass(frozen=True)
class Blink(Message):
    """Function 102."""

    modbus_id: str


@dataclass(frozen=True)
class BlinkResponse(Message):
    modbus_id: str


@dataclass(frozen=True)
class ListObjects(Message):
    """Function 103: the objects after `object_id`."""

    object_id: int = 0


@dataclass(frozen=True)
class ListObjectsResponse(Message):
    object_ids: Sequence[int]
    pending: int = 0


@dataclass(frozen=True)
class FindProperties(Message):
    """Function 104, service 0: the properties after `property_id`."""

    object_id: int
    property_id: int = 0


@dataclass(frozen=True)
class FindPropertiesResponse(Message):
    object_id: int
    property_id: int
    property_ids: Sequence[int]
    pending: int = 0


@dataclass(frozen=True)
class ReadProperty(Message):
    """Function 104, service 1."""

    object_id: int
    property_id: int


@dataclass(frozen=True)
class ReadPropertyResponse(Message):
    """The one property has `id`, `services`, `data_type` and `value`."""

    object_id: int
    property_id: int
    properties: _Records


@dataclass(frozen=True)
class ReadProperties(Message):
    """Function 104, service 2: from `property_id` on."""

    object_id: int
    property_id: int = 1


@dataclass(frozen=True)
class ReadPropertiesResponse(Message):
    """Each property has `id`, `services`, `data_type` and `value`."""

    object_id: int
    property_id: int
    properties: _Records


@dataclass(frozen=True)
class ReadValue(Message):
    """Function 104, service 3."""

    object_id: int
    property_id: int
    part: int | None = None


@dataclass(frozen=True)
class ReadValueResponse(Message):
    object_id: int
    property_id: int
    data_type: int
    value: Any
    part: int = 1
    more: bool = False
    wire_form: bytes = field(default=b"", repr=False, compare=False)


@dataclass(frozen=True)
class WriteValue(Message):
    """Function 104, service 4. A list makes `data_type` an array of its length."""

    object_id: int
    property_id: int
    data_type: int
    value: Any
    part: int = 1
    wire_form: bytes = field(default=b"", repr=False, compare=False)


@dataclass(frozen=True)
class WriteValueResponse(Message):
    object_id: int
    property_id: int
    data_type: int


@dataclass(frozen=True)
class WriteValueEcho(Message):
    """A write answered with a copy of the request."""

    object_id: int
    property_id: int
    data_type: int
    value: Any
    part: int = 1
    wire_form: bytes = field(default=b"", repr=False, compare=False)
