"""A pymodbus device in a process of its own, so that a test can kill it."""

import asyncio
import sys

from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice


async def serve(where, framer):
    def bits():
        return [SimData(0, values=[bool(n % 2) for n in range(1008)], datatype=DataType.BITS)]

    def registers():
        return [SimData(0, values=list(range(1000)), datatype=DataType.REGISTERS)]

    device = SimDevice(1, simdata=(bits(), bits(), registers(), registers()))
    if where.isdigit():
        server = ModbusTcpServer(device, framer=FramerType(framer), address=("127.0.0.1", int(where)))
    else:
        server = ModbusSerialServer(
            device, framer=FramerType(framer), port=where, baudrate=115200, ignore_missing_devices=True
        )
    await server.serve_forever(background=True)
    print("ready", flush=True)
    await asyncio.Event().wait()


asyncio.run(serve(*sys.argv[1:]))
