from types import SimpleNamespace

import pytest
from asyncua import ua

from gateway.core.callers import Caller, Role
from gateway.core.writes.write_path import Item
from gateway.core.writes.write_path import write as core_write
from gateway.opcua import limits
from gateway.opcua.events.event import Event
from gateway.opcua.events.filters import EventFilter
from tests.support.opcua import (
    LOCAL,
    MAPPED_TOY,
    Watcher,
    ask,
    call,
    event_filter,
    open_site,
    own,
    read,
    set_and_poll,
    write,
)
from tests.support.waiting import until

Ids, Op = ua.ObjectIds, ua.FilterOperator
ACKNOWLEDGE = Ids.AcknowledgeableConditionType_Acknowledge
CONDITION = ["", "EventId", "EventType", "SourceName", "Severity", "Message", "Retain"]
CONDITION += ["ActiveState/Id", "AckedState/Id", "Comment", "HighLimit", "InputNode"]
MAPPING = "point,access,alarm\ntemperature,r,>30\noverheat,r,\nlimit.low,rw,"


def element(operator, *operands):
    def operand(given):
        return (
            given if isinstance(given, ua.FilterOperand) else ua.LiteralOperand(ua.Variant(given))
        )

    return ua.ContentFilterElement(operator, [operand(given) for given in operands])


def field(path):
    return event_filter([path]).SelectClauses[0]


def operand(kind, *names, attribute=13, index_range=None):
    path = [ua.QualifiedName(name) for name in names]
    return ua.SimpleAttributeOperand(ua.NodeId(kind), path or None, attribute, index_range)


def of_type(kind):
    return [element(Op.OfType, ua.NodeId(kind))]


def states(events):
    return [(e["ActiveState/Id"], e["AckedState/Id"], e["Retain"]) for e in events]


async def test_faults_limits_and_offline_reach_the_device_and_the_server(tmp_path):
    async with open_site(tmp_path, MAPPED_TOY, toy_csv=MAPPING) as (rig, runtime, client):
        watcher = await Watcher.on(client)
        device, server = [await watcher.add_events(n, CONDITION) for n in ("toy1", Ids.Server)]
        await set_and_poll(rig, runtime, "overheat", True)
        await set_and_poll(rig, runtime, "temperature", 31)
        rig.unplug("bus")
        await watcher.until(lambda: len(server) == 5)
        assert device == server
        server = list({event[""]: event for event in server}.values())  # two went stale
        assert [(e[""].Identifier, e["EventType"].Identifier, e["Severity"]) for e in server] == [
            ("toy1/Alarms/overheat", Ids.OffNormalAlarmType, 800),
            ("toy1/Alarms/temperature.high", Ids.ExclusiveLimitAlarmType, 500),
            ("toy1/Alarms/offline", Ids.OffNormalAlarmType, 800),
        ]
        assert states(server) == [(True, False, True)] * 3
        assert (server[1]["HighLimit"], server[1]["InputNode"]) == (30, own("toy1.temperature"))
        assert server[1]["Message"] == "Temperature: above 30 °C"
        assert await read(client, "toy1/Alarms/offline/ActiveState/Id") == (True, "Good")
        refused = await watcher.add_events("toy1.limit", CONDITION)
        assert refused.result.StatusCode.name == "BadNotReadable"


@pytest.mark.parametrize("limit", ["", "<5"])
async def test_a_limit_that_a_reload_removes_gets_its_last_event(tmp_path, limit):
    async with open_site(tmp_path, MAPPED_TOY, toy_csv=MAPPING) as (rig, runtime, client):
        watcher = await Watcher.on(client)
        events = await watcher.add_events(Ids.Server, CONDITION, of_type(Ids.ConditionType))
        await set_and_poll(rig, runtime, "temperature", 31)
        (tmp_path / "toy.csv").write_text(MAPPING.replace(">30", limit))
        await runtime.reload(LOCAL)
        await watcher.until(lambda: len(events) == 2)
        assert states(events) == [(True, False, True), (False, True, False)]
        assert [event["HighLimit"] for event in events] == [30, 30]


async def test_only_the_occurrence_that_was_seen_is_acknowledged(tmp_path):
    async with open_site(tmp_path, MAPPED_TOY, toy_csv=MAPPING) as (rig, runtime, client):
        watcher = await Watcher.on(client)
        events = await watcher.add_events("toy1", CONDITION, of_type(Ids.ConditionType))
        for value in (True, False, True, False):
            await set_and_poll(rig, runtime, "overheat", value)
        await watcher.until(lambda: len(events) == 4)

        async def acknowledge(event):
            comment = ua.LocalizedText("seen")
            return (
                await call(client, event[""].Identifier, ACKNOWLEDGE, event["EventId"], comment)
            )[0]

        assert await acknowledge(events[0]) == "BadEventIdUnknown"
        assert await acknowledge(events[2]) == "Good"
        assert await acknowledge(events[3]) == "BadConditionBranchAlreadyAcked"
        await watcher.drain()
        assert states(events[3:]) == [(False, False, True), (False, True, False)]
        assert events[-1]["Comment"] == "seen"
        assert len({event["EventId"] for event in events}) == 5


async def test_a_refresh_repeats_what_is_retained_to_the_one_who_asks(tmp_path):
    async with open_site(tmp_path, MAPPED_TOY, toy_csv=MAPPING) as (rig, runtime, client):
        await set_and_poll(rig, runtime, "overheat", True)
        watcher = await Watcher.on(client)
        first, second = [
            await watcher.add_events(node, CONDITION, of_type(Ids.ConditionType))
            for node in ("toy1", Ids.Server)
        ]
        refresh = Ids.ConditionType, Ids.ConditionType_ConditionRefresh
        assert await call(client, *refresh, watcher.id) == ("Good", [])
        assert (await call(client, *refresh, watcher.id + 1))[0] == "BadSubscriptionIdInvalid"
        only = Ids.ConditionType_ConditionRefresh2, watcher.id, second.result.MonitoredItemId
        assert await call(client, Ids.ConditionType, *only) == ("Good", [])
        await watcher.drain()
        once = [Ids.RefreshStartEventType, Ids.OffNormalAlarmType, Ids.RefreshEndEventType]
        assert [event["EventType"].Identifier for event in first] == once
        assert [event["EventType"].Identifier for event in second] == once * 2


async def test_every_write_is_an_audit_event_whoever_asks(tmp_path):
    fields = ["SourceNode", "ClientUserId", "OldValue", "NewValue", "Status"]
    async with open_site(tmp_path) as (_, runtime, client):
        watcher = await Watcher.on(client)
        events = await watcher.add_events(
            Ids.Server, fields, of_type(Ids.AuditWriteUpdateEventType)
        )
        others = await watcher.add_events(Ids.Server, ["Message"])
        await write(client, {"toy1.limit.low": 22.0})
        await write(client, {"toy1.limit.low": ua.Variant(2**64 - 1, ua.VariantType.UInt64)})
        await core_write(LOCAL, [Item(runtime.devices["toy1"], "fan", 1)])
        await runtime.reload(LOCAL)
        await watcher.drain()
        assert [tuple(event.values()) for event in events] == [
            (own("toy1.limit.low"), "opcua anonymous 127.0.0.1", 20.0, 22.0, True),
            (own("toy1.limit.low"), "opcua anonymous 127.0.0.1", 22.0, str(2**64 - 1), False),
            (own("toy1.fan"), "test", 0, 1, True),
        ]
        assert [e["Message"] for e in others[2:]] == [
            "test: toy1.fan 0 -> 1: ok",
            "test: reload: ok",
        ]


async def test_a_client_that_falls_behind_learns_that_events_were_lost(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "EVENT_QUEUE_SIZE", 2)
    async with open_site(tmp_path) as (_, _, client):
        watcher = await Watcher.on(client)
        events = await watcher.add_events("toy1", ["EventType", "NewValue"])
        for value in (21.0, 22.0, 23.0):
            await write(client, {"toy1.limit.low": value})
        await watcher.drain()
        assert events[0]["EventType"] == ua.NodeId(Ids.EventQueueOverflowEventType)
        assert [event["NewValue"] for event in events[1:]] == [22.0, 23.0]


SEVERE = element(Op.GreaterThanOrEqual, field("Severity"), 500)
UNKNOWN = element(Op.LessThan, field("Missing"), 1)
NEXT, AFTER = ua.ElementOperand(1), ua.ElementOperand(2)


@pytest.mark.parametrize(
    ("where", "passes"),
    [
        ([], True),
        ([SEVERE], True),
        ([element(Op.Between, field("Severity"), 1, 499)], False),
        ([element(Op.Like, field("Message"), "Too h_t%")], True),
        ([element(Op.Like, field("Message"), "*")], False),
        ([element(Op.InList, field("SourceName"), "a", "boiler")], True),
        ([element(Op.IsNull, field("Missing"))], True),
        ([element(Op.Not, NEXT), UNKNOWN], False),
        ([element(Op.Not, NEXT), element(Op.Equals, field("Missing"), 1)], False),
        ([element(Op.IsNull, operand(Ids.AuditEventType, "Severity"))], True),
        ([SEVERE, element(Op.InView)], True),
        ([element(Op.And, NEXT, AFTER), SEVERE, UNKNOWN], False),
        ([element(Op.Or, NEXT, AFTER), SEVERE, UNKNOWN], True),
        (of_type(Ids.AlarmConditionType), True),
        (of_type(Ids.AuditEventType), False),
    ],
)
def test_where_clauses(where, passes):
    event = Event(Ids.OffNormalAlarmType, "boiler", "Too hot", 500)
    assert EventFilter(event_filter(["Time"], where)).passes(event) is passes


async def test_a_bad_where_clause_is_refused_with_its_place(tmp_path):
    invalid, loop = "BadFilterOperandInvalid", ua.ElementOperand(0)
    async with open_site(tmp_path) as (_, _, client):
        watcher = await Watcher.on(client)
        good = await watcher.add_events("toy1", ["Time"], [SEVERE])
        for bad, expected in [
            (element(Op.Not, loop), [invalid, "BadFilterElementInvalid"]),
            (element(Op.And, True, AFTER), [invalid, "Good", "BadFilterElementInvalid"]),
            (element(Op.Equals, 1), ["BadFilterOperandCountMismatch"]),
            (ua.ContentFilterElement(Op.Not, None), ["BadFilterOperandCountMismatch"]),
            (element(Op.InView, 1), ["BadFilterOperatorUnsupported"]),
            (of_type(Ids.FolderType)[0], [invalid, "BadFilterLiteralInvalid"]),
            (element(Op.Not, operand(Ids.ConditionType, "No")), [invalid, "BadNodeIdUnknown"]),
        ]:
            where = [element(Op.Not, NEXT), bad]
            created = (await watcher.add_events("toy1", ["Time"], where)).result
            wish = ua.MonitoringParameters(0, 0, event_filter(["Time"], where))
            change = ua.MonitoredItemModifyRequest(good.result.MonitoredItemId, wish)
            modified = await ask(
                client, "ModifyMonitoredItems", SubscriptionId=watcher.id, ItemsToModify=[change]
            )
            for result in (created, *modified.Results):
                assert result.StatusCode.name == "BadEventFilterInvalid"
                first, second = result.FilterResult.WhereClauseResult.ElementResults
                codes = first.StatusCode, second.StatusCode, *second.OperandStatusCodes
                assert [code.name for code in codes] == ["Good", *expected]


async def test_select_clauses_honour_their_type_and_bad_ones_are_null(tmp_path):
    clauses = [
        (operand(Ids.ConditionType, attribute=1), "Good", own("toy1/Alarms/overheat")),
        (operand(Ids.BaseEventType, "ActiveState", "Id"), "Good", True),
        (operand(Ids.AlarmConditionType, "Severity"), "Good", 800),
        (operand(Ids.AuditEventType, "Severity"), "Good", None),
        (operand(0, "SourceName", index_range="1:2"), "Good", "oy"),
        (operand(Ids.FolderType, "Severity"), "BadTypeDefinitionInvalid", None),
        (operand(Ids.AuditEventType, "Retain"), "BadNodeIdUnknown", None),
        (operand(Ids.BaseEventType, "ActiveState/Id"), "BadNodeIdUnknown", None),
        (operand(Ids.BaseEventType, None), "BadBrowseNameInvalid", None),
        (operand(Ids.BaseEventType, "Time", attribute=99), "BadAttributeIdInvalid", None),
        (operand(Ids.BaseEventType, "SourceName", index_range="x"), "BadIndexRangeInvalid", None),
    ]
    select, statuses, values = map(list, zip(*clauses, strict=True))
    async with open_site(tmp_path, MAPPED_TOY, toy_csv=MAPPING) as (rig, runtime, client):
        watcher = await Watcher.on(client)
        watcher._fields[0] = range(len(select))
        events = await watcher.add("toy1", ua.EventFilter(select, ua.ContentFilter(None)), 12)
        assert [s.name for s in events.result.FilterResult.SelectClauseResults] == statuses
        await set_and_poll(rig, runtime, "overheat", True)
        await watcher.until(lambda: events)
        assert list(events[0].values()) == values
        useless = await watcher.add("toy1", ua.EventFilter(select[5:]), 12)
        assert useless.result.StatusCode.name == "BadEventFilterInvalid"


async def test_a_change_of_quality_is_an_event_of_the_same_occurrence(tmp_path):
    async with open_site(tmp_path, MAPPED_TOY, toy_csv=MAPPING) as (rig, runtime, client):
        watcher = await Watcher.on(client)
        others = [element(Op.Not, NEXT), element(Op.Equals, field("ConditionName"), "offline")]
        events = await watcher.add_events("toy1", [*CONDITION, "Quality"], others)
        await set_and_poll(rig, runtime, "overheat", True)
        rig.unplug("bus")
        await watcher.until(lambda: len(events) == 2)
        await rig.plug_in("bus")
        await watcher.until(lambda: len(events) == 3)
        stale = "UncertainNoCommunicationLastUsableValue"
        assert [event["Quality"].name for event in events] == ["Good", stale, "Good"]
        assert {event[""] for event in events} == {own("toy1/Alarms/overheat")}
        assert len({event["EventId"] for event in events}) == 3
        seen = events[0]["EventId"], ua.LocalizedText()
        assert await call(client, "toy1/Alarms/overheat", ACKNOWLEDGE, *seen) == ("Good", [])


async def test_an_operator_comments_on_the_record(tmp_path):
    add, condition, words = Ids.ConditionType_AddComment, "toy1/Alarms/overheat", ua.LocalizedText
    async with open_site(tmp_path, MAPPED_TOY, toy_csv=MAPPING) as (rig, runtime, client):
        watcher = await Watcher.on(client)
        events = await watcher.add_events("toy1", CONDITION, of_type(Ids.ConditionType))
        audited = await watcher.add_events(
            "toy1",
            ["ConditionEventId", "Comment", "Status"],
            of_type(Ids.AuditConditionCommentEventType),
        )
        await set_and_poll(rig, runtime, "overheat", True)
        await watcher.until(lambda: events)
        seen = events[0]["EventId"]
        for owner, method, arguments, status in [
            (condition, add, (seen, words("fan is broken")), "Good"),
            (condition, add, (bytes(16), words("x")), "BadEventIdUnknown"),
            (condition, add, (seen, words()), "BadInvalidArgument"),
            (condition, add, (seen, words("x" * 201)), "BadInvalidArgument"),
            (condition, add, (seen, "x"), "BadInvalidArgument"),
            (Ids.ConditionType, add, (seen, words("x")), "BadNodeIdInvalid"),
            ("toy1", add, (seen, words("x")), "BadMethodInvalid"),
            (condition, Ids.ConditionType_Disable, (), "BadNotExecutable"),
            ("toy1", Ids.Server_ResendData, (watcher.id,), "BadMethodInvalid"),
            (Ids.Server, Ids.ServerType_ResendData, (watcher.id,), "Good"),
            (condition, ACKNOWLEDGE, (seen, words()), "Good"),
        ]:
            assert (await call(client, owner, method, *arguments))[0] == status
        alarm = runtime.alarms.find("toy1", "overheat")
        assert not runtime.comment(Caller("guest", Role.VIEWER), alarm, "mine").ok
        await watcher.drain()
        assert [(e["Comment"], e["AckedState/Id"]) for e in events[1:]] == [
            ("fan is broken", False),
            ("fan is broken", True),
        ]
        assert [tuple(event.values()) for event in audited] == [
            (seen, "fan is broken", True),
            (events[-1]["EventId"], "mine", False),
        ]
        assert runtime.audit.recent[0].what == "comment overheat"


async def test_broken_text_from_one_client_breaks_no_message(tmp_path):
    async with open_site(tmp_path) as (_, runtime, client):
        watcher = await Watcher.on(client)
        events = await watcher.add_events("toy1", ["NewValue", "Message", "SourceNode"])
        await core_write(LOCAL, [Item(runtime.devices["toy1"], "fan\ud800", "on\ud800")])
        await watcher.drain()
        assert events[0]["NewValue"] == "on?"


async def test_asyncuas_own_subscription_helpers_work(tmp_path):
    async with open_site(tmp_path, MAPPED_TOY, toy_csv=MAPPING) as (rig, runtime, client):
        got = []
        handler = SimpleNamespace(
            datachange_notification=lambda node, value, data: got.append(value),
            event_notification=lambda event: got.append(event.Message.Text),
        )
        subscription = await client.create_subscription(10, handler)
        await subscription.deadband_monitor(client.get_node(own("toy1.temperature")), 1)
        await subscription.subscribe_events()
        await subscription.subscribe_alarms_and_conditions(client.get_node(own("toy1")))
        await set_and_poll(rig, runtime, "overheat", True)
        await until(lambda: got.count("Overheated") == 2 and 21.5 in got)
