"""Typed Modbus messages, standard and extended.

>>> from bustap import modbus
>>> modbus.ReadHoldingRegisters(address=107, count=3).to_rtu(unit=17).hex(" ")
'11 03 00 6b 00 03 76 87'
"""

from typing import Any

from bustap import _core
from bustap.modbus._extended import (
    AssignAddress,
    AssignAddressResponse,
    Blink,
    BlinkResponse,
    FindProperties,
    FindPropertiesResponse,
    ListObjects,
    ListObjectsResponse,
    ReadId,
    ReadIdResponse,
    ReadProperties,
    ReadPropertiesResponse,
    ReadProperty,
    ReadPropertyResponse,
    ReadValue,
    ReadValueResponse,
    WriteValue,
    WriteValueEcho,
    WriteValueResponse,
)
from bustap.modbus._message import Message
from bustap.modbus._standard import (
    CanOpen,
    CanOpenResponse,
    Diagnostics,
    DiagnosticsResponse,
    ExceptionResponse,
    GetCommEventCounter,
    GetCommEventCounterResponse,
    GetCommEventLog,
    GetCommEventLogResponse,
    MaskWriteRegister,
    MaskWriteRegisterResponse,
    Raw,
    ReadCoils,
    ReadCoilsResponse,
    ReadDeviceIdentification,
    ReadDeviceIdentificationResponse,
    ReadDiscreteInputs,
    ReadDiscreteInputsResponse,
    ReadExceptionStatus,
    ReadExceptionStatusResponse,
    ReadFifoQueue,
    ReadFifoQueueResponse,
    ReadFileRecord,
    ReadFileRecordResponse,
    ReadHoldingRegisters,
    ReadHoldingRegistersResponse,
    ReadInputRegisters,
    ReadInputRegistersResponse,
    ReadWriteMultipleRegisters,
    ReadWriteMultipleRegistersResponse,
    ReportServerId,
    ReportServerIdResponse,
    WriteFileRecord,
    WriteFileRecordResponse,
    WriteMultipleCoils,
    WriteMultipleCoilsResponse,
    WriteMultipleRegisters,
    WriteMultipleRegistersResponse,
    WriteSingleCoil,
    WriteSingleCoilResponse,
    WriteSingleRegister,
    WriteSingleRegisterResponse,
)
from bustap.modbus._types import DataType, ModbusId

__all__ = [
    "AssignAddress",
    "AssignAddressResponse",
    "Blink",
    "BlinkResponse",
    "CanOpen",
    "CanOpenResponse",
    "DataType",
    "Diagnostics",
    "DiagnosticsResponse",
    "ExceptionResponse",
    "FindProperties",
    "FindPropertiesResponse",
    "GetCommEventCounter",
    "GetCommEventCounterResponse",
    "GetCommEventLog",
    "GetCommEventLogResponse",
    "ListObjects",
    "ListObjectsResponse",
    "MaskWriteRegister",
    "MaskWriteRegisterResponse",
    "Message",
    "ModbusId",
    "Raw",
    "ReadCoils",
    "ReadCoilsResponse",
    "ReadDeviceIdentification",
    "ReadDeviceIdentificationResponse",
    "ReadDiscreteInputs",
    "ReadDiscreteInputsResponse",
    "ReadExceptionStatus",
    "ReadExceptionStatusResponse",
    "ReadFifoQueue",
    "ReadFifoQueueResponse",
    "ReadFileRecord",
    "ReadFileRecordResponse",
    "ReadHoldingRegisters",
    "ReadHoldingRegistersResponse",
    "ReadId",
    "ReadIdResponse",
    "ReadInputRegisters",
    "ReadInputRegistersResponse",
    "ReadProperties",
    "ReadPropertiesResponse",
    "ReadProperty",
    "ReadPropertyResponse",
    "ReadValue",
    "ReadValueResponse",
    "ReadWriteMultipleRegisters",
    "ReadWriteMultipleRegistersResponse",
    "ReportServerId",
    "ReportServerIdResponse",
    "WriteFileRecord",
    "WriteFileRecordResponse",
    "WriteMultipleCoils",
    "WriteMultipleCoilsResponse",
    "WriteMultipleRegisters",
    "WriteMultipleRegistersResponse",
    "WriteSingleCoil",
    "WriteSingleCoilResponse",
    "WriteSingleRegister",
    "WriteSingleRegisterResponse",
    "WriteValue",
    "WriteValueEcho",
    "WriteValueResponse",
    "parse_request",
    "parse_response",
]


def _message(name: str, fields: dict[str, Any]) -> Message:
    for item in fields.get("records", []) + fields.get("properties", []) + fields.get("identification", []):
        for length in ("byte_count", "length", "reference_type", "trailing"):
            item.pop(length, None)
    kind = globals()[name]
    message: Message = kind(**{name: fields[name] for name in kind.__dataclass_fields__ if name in fields})
    return message


def parse_request(pdu: bytes) -> Message:
    """The message in a request's PDU. A malformed one raises `BuildError`."""
    return _message(*_core.parse_pdu(bytes(pdu), True))


def parse_response(pdu: bytes, request: Message | None = None) -> Message:
    """The message in a response's PDU. Without the `request`, bits come in whole bytes."""
    return _message(*_core.parse_pdu(bytes(pdu), False, request.to_pdu() if request else None))
