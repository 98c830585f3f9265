"""The messages of Modbus V1.1b3. Their names and fields are those of the core's layouts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from bustap.modbus._message import Message

_Records = Sequence[Mapping[str, Any]]


@dataclass(frozen=True)
class ReadCoils(Message):
    """Function 1."""

    address: int
    count: int


@dataclass(frozen=True)
class ReadCoilsResponse(Message):
    values: Sequence[int]


@dataclass(frozen=True)
class ReadDiscreteInputs(Message):
    """Function 2."""

    address: int
    count: int


@dataclass(frozen=True)
class ReadDiscreteInputsResponse(Message):
    values: Sequence[int]


@dataclass(frozen=True)
class ReadHoldingRegisters(Message):
    """Function 3."""

    address: int
    count: int


@dataclass(frozen=True)
class ReadHoldingRegistersResponse(Message):
    values: Sequence[int]


@dataclass(frozen=True)
class ReadInputRegisters(Message):
    """Function 4."""

    address: int
    count: int


@dataclass(frozen=True)
class ReadInputRegistersResponse(Message):
    values: Sequence[int]


@dataclass(frozen=True)
class WriteSingleCoil(Message):
    """Function 5."""

    address: int
    value: bool


@dataclass(frozen=True)
class WriteSingleCoilResponse(Message):
    address: int
    value: bool


@dataclass(frozen=True)
class WriteSingleRegister(Message):
    """Function 6."""

    address: int
    value: int


@dataclass(frozen=True)
class WriteSingleRegisterResponse(Message):
    address: int
    value: int


@dataclass(frozen=True)
class ReadExceptionStatus(Message):
    """Function 7."""


@dataclass(frozen=True)
class ReadExceptionStatusResponse(Message):
    status: int


@dataclass(frozen=True)
class Diagnostics(Message):
    """Function 8."""

    sub_function: int
    data: bytes = b"\0\0"


@dataclass(frozen=True)
class DiagnosticsResponse(Message):
    sub_function: int
    data: bytes = b"\0\0"


@dataclass(frozen=True)
class GetCommEventCounter(Message):
    """Function 11."""


@dataclass(frozen=True)
class GetCommEventCounterResponse(Message):
    status: int
    event_count: int


@dataclass(frozen=True)
class GetCommEventLog(Message):
    """Function 12."""


@dataclass(frozen=True)
class GetCommEventLogResponse(Message):
    status: int
    event_count: int
    message_count: int
    data: bytes = b""


@dataclass(frozen=True)
class WriteMultipleCoils(Message):
    """Function 15."""

    address: int
    values: Sequence[int]


@dataclass(frozen=True)
class WriteMultipleCoilsResponse(Message):
    address: int
    count: int


@dataclass(frozen=True)
class WriteMultipleRegisters(Message):
    """Function 16."""

    address: int
    values: Sequence[int]


@dataclass(frozen=True)
class WriteMultipleRegistersResponse(Message):
    address: int
    count: int


@dataclass(frozen=True)
class ReportServerId(Message):
    """Function 17."""


@dataclass(frozen=True)
class ReportServerIdResponse(Message):
    data: bytes


@dataclass(frozen=True)
class ReadFileRecord(Message):
    """Function 20. Each record has `file`, `record` and `count`."""

    records: _Records


@dataclass(frozen=True)
class ReadFileRecordResponse(Message):
    """Each record has `values`."""

    records: _Records


@dataclass(frozen=True)
class WriteFileRecord(Message):
    """Function 21. Each record has `file`, `record` and `values`."""

    records: _Records


@dataclass(frozen=True)
class WriteFileRecordResponse(Message):
    records: _Records


@dataclass(frozen=True)
class MaskWriteRegister(Message):
    """Function 22."""

    address: int
    and_mask: int
    or_mask: int


@dataclass(frozen=True)
class MaskWriteRegisterResponse(Message):
    address: int
    and_mask: int
    or_mask: int


@dataclass(frozen=True)
class ReadWriteMultipleRegisters(Message):
    """Function 23. `address` and `count` are the read side."""

    address: int
    count: int
    write_address: int
    write_values: Sequence[int]


@dataclass(frozen=True)
class ReadWriteMultipleRegistersResponse(Message):
    values: Sequence[int]


@dataclass(frozen=True)
class ReadFifoQueue(Message):
    """Function 24."""

    address: int


@dataclass(frozen=True)
class ReadFifoQueueResponse(Message):
    values: Sequence[int]


@dataclass(frozen=True)
class CanOpen(Message):
    """Function 43/13."""

    data: bytes


@dataclass(frozen=True)
class CanOpenResponse(Message):
    data: bytes


@dataclass(frozen=True)
class ReadDeviceIdentification(Message):
    """Function 43/14."""

    read_code: int = 1
    first_id: int = 0


@dataclass(frozen=True)
class ReadDeviceIdentificationResponse(Message):
    """Each item of `identification` has `id` and `value`."""

    identification: _Records
    read_code: int = 1
    conformity: int = 1
    more: bool = False
    next_id: int = 0


@dataclass(frozen=True)
class ExceptionResponse(Message):
    """A refusal. `function` is the request's code, without the exception bit."""

    function: int
    exception_code: int
    as_printed: bool = field(default=False, repr=False)


@dataclass(frozen=True)
class Raw(Message):
    """A vendor's function, or any bytes at all: nothing is checked."""

    function: int
    data: bytes = b""
