"""Puts the parts of the server together, and follows the runtime."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from functools import partial
from time import monotonic

from gateway.config.sections.modbus import ModbusSection
from gateway.core.runtime import Runtime
from gateway.modbus.commands.held_words import HeldWords
from gateway.modbus.commands.state_machine import CommandStateMachine
from gateway.modbus.dispatcher import Dispatcher
from gateway.modbus.registers.register_map import RegisterMap
from gateway.modbus.rtu.serial_slave import SerialSlave
from gateway.modbus.tcp.clients import Clients
from gateway.modbus.tcp.connection import TcpConnection
from gateway.modbus.tcp.pymodbus_hooks import Server
from gateway.modbus.tcp.rtu_connection import RtuConnection
from gateway.modbus.watchdog import Watchdogs

log = logging.getLogger(__name__)


@contextlib.asynccontextmanager
async def serve(runtime: Runtime) -> AsyncIterator[None]:
    """Raises OSError if it cannot listen."""
    words = HeldWords(runtime.site.state, runtime.alarms)
    registers, commands = RegisterMap(), CommandStateMachine(words, runtime.audit)
    watchdogs = Watchdogs(runtime, registers.show_gateway)
    dispatcher = Dispatcher(registers, commands, watchdogs, runtime.stalls)
    clients = Clients(_section(runtime), dispatcher)
    slave = SerialSlave(dispatcher, runtime.alarms, runtime.tasks)

    def follow_site(_: object = None) -> None:
        section = _section(runtime)
        watchdogs.configure(section.watchdogs)
        registers.rebuild(section, runtime.devices, watchdogs.registers())
        recent_before = dispatcher.recent_writes.words(clients.may_write)
        clients.configure(section)
        slave.configure(section)
        recent = dispatcher.recent_writes.words(clients.may_write)
        commands.follow(registers.tables(), runtime.devices.values(), recent, recent_before)

    async def each_second() -> None:
        while True:
            uptime = monotonic() - runtime.started
            registers.show_uptime(int(uptime))
            clients.drop_idle()
            await asyncio.sleep(1.01 - uptime % 1)

    async with contextlib.AsyncExitStack() as stack:
        stack.callback(runtime.changed.listen(registers.show))
        await words.save()  # loads them
        stack.push_async_callback(words.save)
        stack.callback(runtime.tasks.start("command registers", words.keep_trying()).cancel)
        stack.push_async_callback(slave.close)
        follow_site()
        stack.callback(runtime.reloaded.listen(follow_site))
        stack.callback(runtime.tasks.start("modbus", each_second()).cancel)
        server = Server(_section(runtime).listen, partial(clients.accept, kind=TcpConnection))
        await server.listen()
        stack.callback(server.close)
        if rtu_listen := _section(runtime).rtu_listen:
            kind = partial(RtuConnection, latest={})
            rtu_server = Server(rtu_listen, partial(clients.accept, kind=kind))
            await rtu_server.listen()
            stack.callback(rtu_server.close)
            log.info("Modbus RTU over TCP on %s", rtu_listen)
        stack.callback(clients.drop_all)
        # Before the connections close, so that a write in flight gets its answer.
        for part in (dispatcher, watchdogs):
            stack.push_async_callback(part.finish)
        for listing in (clients.listing, slave.listing):
            runtime.client_lists.append(listing)
            stack.callback(runtime.client_lists.remove, listing)
        log.info("Modbus TCP on %s", _section(runtime).listen)
        yield


def _section(runtime: Runtime) -> ModbusSection:
    assert runtime.site.modbus, "a reload cannot take the section away"
    return runtime.site.modbus
