"""pymodbus_server.py PORT START FILE: a stock server, on the event loop that the gateway uses."""

import struct
import sys
from pathlib import Path

import uvloop
from pymodbus.server import StartAsyncTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice

port, start, path = sys.argv[1:]
words = [word for (word,) in struct.iter_unpack(">H", Path(path).read_bytes())]
any_unit = SimDevice(0, SimData(int(start), values=words, datatype=DataType.REGISTERS))
uvloop.run(StartAsyncTcpServer(any_unit, address=("127.0.0.1", int(port))))
