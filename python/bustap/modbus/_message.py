"""What all Modbus messages share."""

from dataclasses import dataclass

from bustap import _core


@dataclass(frozen=True)
class Message:
    """A Modbus PDU. Building it checks every range, and raises `BuildError` with the field at fault."""

    def to_pdu(self) -> bytes:
        """The function code and the body."""
        name = next(kind.__name__ for kind in type(self).__mro__ if kind.__module__.startswith("bustap.modbus"))
        return _core.build_pdu(name, self)

    def to_rtu(self, unit: int) -> bytes:
        """A serial frame, with its CRC."""
        return _core.wrap_pdu("rtu", self.to_pdu(), unit, 0)

    def to_ascii(self, unit: int) -> bytes:
        """An ASCII frame, from the colon to the line's end."""
        return _core.wrap_pdu("ascii", self.to_pdu(), unit, 0)

    def to_tcp(self, unit: int, transaction: int = 0) -> bytes:
        """A Modbus/TCP frame, with its MBAP header."""
        return _core.wrap_pdu("mbap", self.to_pdu(), unit, transaction)
