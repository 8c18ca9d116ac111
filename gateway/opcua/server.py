"""The server: its parts put together, its connections, and its chores."""

import asyncio
import contextlib
import itertools
import logging
from collections.abc import AsyncIterator
from functools import partial
from time import monotonic

from asyncua import ua

from gateway.config.sections.opcua import OpcUaSection
from gateway.core.alarms.system import SystemAlarm, started_when_possible
from gateway.core.runtime import Runtime
from gateway.core.state.audit import AuditEntry
from gateway.opcua import limits
from gateway.opcua.admission import Admission
from gateway.opcua.certificates import Identity, Pki
from gateway.opcua.events.audit import audit_event
from gateway.opcua.events.conditions import Conditions
from gateway.opcua.events.event import Notifiers
from gateway.opcua.model.live import Model
from gateway.opcua.services.browse import Browsing
from gateway.opcua.services.discovery import Discovery
from gateway.opcua.services.dispatch import Answer, Dispatcher, Service
from gateway.opcua.services.history.archives import Archives
from gateway.opcua.services.history.service import HistoryReading
from gateway.opcua.services.login_log import LoginLog
from gateway.opcua.services.methods import Methods
from gateway.opcua.services.sessions import UaSessions
from gateway.opcua.services.view import View
from gateway.opcua.services.write_service import write
from gateway.opcua.stack.channel import Channel
from gateway.opcua.stack.inbox import Inbox
from gateway.opcua.stack.standard import standard_nodes
from gateway.opcua.subscriptions.feed import Feed
from gateway.opcua.subscriptions.monitoring import Monitoring
from gateway.opcua.subscriptions.service import Subscriptions
from gateway.opcua.x509_facts import defect

log = logging.getLogger(__name__)

CHORE_PERIOD = 2.0
LAST_ANSWERS = 0.5


@contextlib.asynccontextmanager
async def serve(runtime: Runtime) -> AsyncIterator[None]:
    """If its certificate or key cannot be used, the server raises an alarm and tries again."""
    pki = Pki(runtime.site.state)
    runtime.trust = Admission(pki)

    def section() -> OpcUaSection:
        assert runtime.site.opcua
        return runtime.site.opcua

    async def start(stack: contextlib.AsyncExitStack) -> None:
        identity = await asyncio.to_thread(pki.identity, section())
        await asyncio.to_thread(standard_nodes)
        await stack.enter_async_context(Server(runtime, pki, identity).running())

    trouble = SystemAlarm(runtime.alarms, "opcua", "OPC UA is not served")
    async with started_when_possible(start, trouble, runtime.tasks):
        yield


class Server:
    def __init__(self, runtime: Runtime, pki: Pki, identity: Identity) -> None:
        self._runtime, self._pki, self._identity = runtime, pki, identity
        self._invalid = SystemAlarm(
            runtime.alarms, "certificate", "Clients may refuse the certificate"
        )
        self._archives = Archives()
        self._notifiers = Notifiers()
        self._conditions = Conditions(runtime, self._notifiers)
        self._model = model = Model(runtime, self._conditions, identity.uri)
        self._logins = LoginLog(runtime.audit)
        self._discovery = Discovery(model, pki, identity, self._logins)
        self._sessions = UaSessions(model, self._discovery, pki, identity, self._logins)
        self._feed = Feed(model)
        self._monitoring = Monitoring(model, self._feed, self._notifiers)
        self._subscriptions = Subscriptions(model, self._monitoring)
        self._sessions.closed.listen(lambda closed: self._subscriptions.session_closed(*closed))
        self._connections: dict[Channel, asyncio.Task[None]] = {}
        # What a Channel needs of its Host.
        self.get_new_channel_id = itertools.count(1).__next__
        self.policies, self.admit = self._discovery.policies, self._discovery.admit
        self.refused, self.rejected = self._logins.refused, model.diagnostics.rejected
        self.running_time = runtime.stalls.running_time
        self.has_session = self._sessions.active_on
        self.handle = Dispatcher(self._services(), self._sessions).handle

    def _services(self) -> list[Service]:
        view, sessions, subscriptions = View(self._model), self._sessions, self._subscriptions
        call = Methods(self._model, self._conditions, subscriptions).call
        history = HistoryReading(self._model, self._runtime.history, self._archives).read
        browser, items, own = Browsing(self._model), self._monitoring, self._on_own_subscription
        sessionless = partial(Service, most=100, needs_session=False)
        slow = partial(Service, slow=True)
        return [
            sessionless("GetEndpoints", self._discovery.get_endpoints),
            sessionless("FindServers", self._discovery.find_servers),
            sessionless("CreateSession", sessions.create),
            sessionless("ActivateSession", sessions.activate),
            sessionless("CloseSession", sessions.close),
            Service("Read", view.read),
            Service("Browse", browser.browse, limits.MAX_NODES_PER_BROWSE, result_size=24),
            Service("BrowseNext", browser.browse_next, limits.MAX_NODES_PER_BROWSE, result_size=24),
            Service("TranslateBrowsePathsToNodeIds", view.translate, limits.MAX_NODES_PER_BROWSE),
            Service("RegisterNodes", view.register),
            Service("UnregisterNodes", view.unregister),
            slow("Write", partial(write, self._model), limits.MAX_NODES_PER_WRITE, result_size=4),
            slow("Call", call, limits.MAX_METHODS_PER_CALL, result_size=16),
            slow("HistoryRead", history, limits.MAX_NODES_PER_HISTORY_READ, result_size=48),
            Service("CreateSubscription", subscriptions.create),
            Service("ModifySubscription", own(subscriptions.modify)),
            Service("SetPublishingMode", subscriptions.set_mode, result_size=4),
            Service("DeleteSubscriptions", subscriptions.delete, result_size=4),
            Service("TransferSubscriptions", subscriptions.transfer, result_size=8),
            Service("Publish", subscriptions.publish),
            Service("Republish", own(subscriptions.republish)),
            Service("Cancel", subscriptions.cancel),
            Service("CreateMonitoredItems", own(items.create), result_size=23),
            Service("ModifyMonitoredItems", own(items.modify), result_size=19),
            Service("SetMonitoringMode", own(items.set_mode), result_size=4),
            Service("SetTriggering", own(items.set_triggering), result_size=4),
            Service("DeleteMonitoredItems", own(items.delete), result_size=4),
        ]

    def _on_own_subscription(self, answer: Answer) -> Answer:
        """For a service that takes the subscription which the request names."""
        owned = self._subscriptions.owned
        return lambda _, session, wish: answer(owned(session, wish.SubscriptionId), wish)

    @contextlib.asynccontextmanager
    async def running(self) -> AsyncIterator["Server"]:
        runtime, listen = self._runtime, self._model.section.listen
        self._pki.check_identity(self._identity, self._model.section)
        async with contextlib.AsyncExitStack() as stack:
            stack.callback(runtime.changed.listen(self._feed.changed))
            stack.callback(runtime.reloaded.listen(lambda _: self._follow_reload()))
            stack.callback(runtime.alarms.changed.listen(self._conditions.changed))
            stack.callback(runtime.audit.recorded.listen(self._audited))
            self._check_dates()
            for part in (self._archives, self._feed, self._subscriptions):
                stack.callback(part.close)
            stack.callback(self._logins.sum_up)
            stack.push_async_callback(self._close_connections)
            listener = await asyncio.get_running_loop().create_server(self._protocol, *listen)
            stack.callback(listener.close)
            stack.callback(runtime.tasks.start("opcua", self._do_chores()).cancel)
            runtime.client_lists.append(self._sessions.clients)
            stack.callback(runtime.client_lists.remove, self._sessions.clients)
            log.info("OPC UA on opc.tcp://%s", listen)
            yield self

    def _protocol(self) -> asyncio.Protocol:
        inbox = Inbox(self._runtime.stalls.unread_since)
        return asyncio.StreamReaderProtocol(inbox, lambda _, writer: self._connected(inbox, writer))

    def _connected(self, inbox: Inbox, writer: asyncio.StreamWriter) -> None:
        if len(self._connections) >= self._model.section.max_sessions + limits.SPARE_CONNECTIONS:
            idle = (channel for channel in self._connections if not self.has_session(channel))
            if (oldest := next(idle, None)) is None:
                writer.close()
                return
            self._drop(oldest)
        channel = Channel(self, inbox, writer)
        self._connections[channel] = asyncio.create_task(channel.run())
        self._connections[channel].add_done_callback(lambda _: self._drop(channel))

    def _drop(self, channel: Channel) -> None:
        if task := self._connections.pop(channel, None):
            task.cancel()
            channel.hang_up()

    async def _close_connections(self) -> None:
        if answers := [task for channel in self._connections for task in channel.tasks]:
            await asyncio.wait(answers, timeout=LAST_ANSWERS)
        tasks = list(self._connections.values())
        for channel in list(self._connections):
            self._drop(channel)
        await asyncio.gather(*tasks, return_exceptions=True)

    async def _do_chores(self) -> None:
        while True:
            await asyncio.sleep(CHORE_PERIOD)
            self._sessions.end_abandoned()
            self._archives.forget_old()
            self._check_dates()
            self._logins.sum_up_if_due()
            for channel in list(self._connections):
                if channel.tokens.lapsed:
                    log.info("opcua: %s did not renew its channel in time", channel.peer.host)
                    channel.say_goodbye(ua.StatusCodes.BadSecureChannelClosed, "not renewed")
                    self._drop(channel)
                elif self.has_session(channel):
                    channel.wanted_at = monotonic()
                elif monotonic() - channel.wanted_at > limits.SECONDS_TO_LOG_IN:
                    self._drop(channel)
            try:
                await self._sessions.follow_users_and_trust()
            except Exception:  # files that people edit must not end the other chores
                log.exception("opcua: users and certificates cannot be checked")

    def _follow_reload(self) -> None:
        self._model.rebuild()
        self._sessions.follow_site()
        self._feed.follow_reload()
        self._pki.check_identity(self._identity, self._model.section)

    def _audited(self, entry: AuditEntry) -> None:
        make = partial(audit_event, self._runtime, self._conditions, self._identity.uri, entry)
        self._notifiers.emit(entry.device, make)

    def _check_dates(self) -> None:
        cause = defect(self._identity.certificate)
        fix = "set the host's clock, or else delete the file and restart"
        self._invalid.show(cause and f"{self._pki.own}: {cause}; {fix}")
