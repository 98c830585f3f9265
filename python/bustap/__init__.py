"""Decode, build, sniff and diagnose Modbus, extended Modbus and IEC 60870-5-104.

>>> import bustap
>>> bustap.decode("11 03 00 6b 00 03 76 87")
<Frame 1 unit 17 request: Read Holding Registers 107–109>

Start with `read` for a file, `sniff` for a serial port and `decode` for pasted hex.
"""

from bustap._core import VERSION as __version__
from bustap._core import Frame, decode

TYPE_CHECKING = False
if TYPE_CHECKING:
    from bustap import iec104, modbus, samples
    from bustap._capture import Capture
    from bustap._fields import Fields
    from bustap._reading import iter_frames, read
    from bustap._sniffing import Sniffer, sniff
    from bustap._maps import RegisterMap, load_map
    from bustap._values import Values
    from bustap._report import Report
    from bustap._client import Client
    from bustap._objects import Objects
    from bustap._device import Device, Server
    from bustap._bus import VirtualBus
    from bustap._polling import poll
    from bustap._site import poll_site
    from bustap.errors import (
        BuildError,
        BustapError,
        BustapWarning,
        CaptureError,
        FilterError,
        MapError,
        ModbusException,
        NoResponse,
        PortError,
    )

__all__ = [
    "poll_site",
    "poll",
    "VirtualBus",
    "Device",
    "Server",
    "Objects",
    "Client",
    "Report",
    "Values",
    "RegisterMap",
    "load_map",
    "BuildError",
    "BustapError",
    "BustapWarning",
    "Capture",
    "CaptureError",
    "Fields",
    "FilterError",
    "Frame",
    "MapError",
    "ModbusException",
    "NoResponse",
    "PortError",
    "Sniffer",
    "__version__",
    "decode",
    "iec104",
    "iter_frames",
    "modbus",
    "read",
    "samples",
    "sniff",
]

# Names are loaded when first used, so that the command line starts quickly.
_SUBMODULES = ("errors", "iec104", "modbus", "samples")
_HOMES = {
    "_site": ("poll_site",),
    "_polling": ("poll",),
    "_bus": ("VirtualBus",),
    "_device": ("Device", "Server"),
    "_objects": ("Objects",),
    "_client": ("Client",),
    "_report": ("Report",),
    "_values": ("Values",),
    "_maps": ("RegisterMap", "load_map"),
    "_capture": ("Capture",),
    "_fields": ("Fields",),
    "_reading": ("iter_frames", "read"),
    "_sniffing": ("Sniffer", "sniff"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        from importlib import import_module

        if name in _SUBMODULES:
            return import_module(f"bustap.{name}")
        if name not in __all__:
            raise AttributeError(f"module 'bustap' has no attribute {name!r}")
        home = next((module for module, names in _HOMES.items() if name in names), "errors")
        globals()[name] = getattr(import_module(f"bustap.{home}"), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__
