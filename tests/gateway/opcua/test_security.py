import asyncio
import json
import time
from datetime import datetime, timedelta

import pytest
from asyncua import ua
from asyncua.crypto import security_policies as policies
from cryptography import x509
from typer.testing import CliRunner

from gateway.cli import app
from gateway.core.callers import Role
from gateway.core.state import users
from gateway.opcua import certificates, limits, server, x509_facts
from gateway.opcua.certificates import Pki
from gateway.opcua.self_signed import VALIDITY, make_certificate
from gateway.opcua.x509_facts import thumbprint
from tests.support import opcua_wire
from tests.support.opcua import (
    CLOSED,
    LOCAL,
    MAPPED_TOY,
    OPEN,
    PASSWORD,
    Watcher,
    ask,
    call,
    channel,
    connected,
    identity,
    new_client,
    own,
    read,
    set_and_poll,
    trust,
    url,
    write,
)
from tests.support.rig import TOY, plant
from tests.support.waiting import until

Ids, Mode, errors = ua.ObjectIds, ua.MessageSecurityMode, ua.uaerrors
ANNA = {"user": "anna", "certificate": "scada"}
MAPPING = "point,access\nfan,rw\noverheat,r\ncommand.erase,rw"


@pytest.fixture(autouse=True)
def quick(monkeypatch):
    monkeypatch.setattr(server, "CHORE_PERIOD", 0.05)


@pytest.fixture
async def site(tmp_path):
    """The default settings, with two trusted clients and a user of each role."""
    lines = MAPPED_TOY.replace("poll:", "service: true, poll:")
    async with plant(tmp_path, CLOSED + lines, toy_csv=MAPPING) as rig, rig.gateway() as runtime:
        for name, role in {"vera": Role.VIEWER, "anna": Role.OPERATOR, "sam": Role.SERVICE}.items():
            runtime.users.add(name, PASSWORD, role)
        trust(rig, "scada")
        trust(rig, "laptop")
        rig.runtime = runtime
        yield rig


async def refusal(rig, **options):
    with pytest.raises(ua.UaStatusCodeError) as caught:
        await new_client(rig, **options).connect()
    return ua.StatusCode(caught.value.code).name


def command(*words, stdin=""):
    result = CliRunner().invoke(app, list(map(str, words)), stdin)
    assert result.exit_code == 0, result.exception
    return result.stdout


def sessions(runtime):
    return [client for clients in runtime.client_lists for client in clients()]


def borrow(client, owner):
    """Give a channel what a client remembers of its session."""
    client.uaclient.protocol.authentication_token = owner.uaclient.protocol.authentication_token
    client._server_nonce, client._policy_ids = owner._server_nonce, owner._policy_ids


async def test_only_modern_encrypted_endpoints_are_offered_and_each_works(site):
    endpoints = await new_client(site).connect_and_get_server_endpoints()
    offered = [
        policies.SecurityPolicyBasic256Sha256,
        policies.SecurityPolicyAes128Sha256RsaOaep,
        policies.SecurityPolicyAes256Sha256RsaPss,
    ]
    assert [(e.SecurityPolicyUri, e.SecurityMode, e.EndpointUrl) for e in endpoints] == [
        (policy.URI, Mode.SignAndEncrypt, url(site)) for policy in offered
    ]
    assert {token.PolicyId for e in endpoints for token in e.UserIdentityTokens} == {"username"}
    for policy in offered:
        async with connected(site, policy=policy, **ANNA) as client:
            await client.open_secure_channel(renew=True)
            assert await read(client, "toy1.fan") == (0, "Good")
            assert [each.user for each in sessions(site.runtime)] == ["anna"]


async def test_each_way_around_the_defaults_is_refused(site, caplog):
    caplog.set_level("INFO", "gateway")
    expired = make_certificate("old", "urn:test:old", [], timedelta(hours=1))
    Pki(site.folder / "state").move(expired[0], trusted=True)
    for status, options in [
        ("BadSecurityPolicyRejected", {"certificate": None}),
        ("BadSecurityPolicyRejected", {"policy": policies.SecurityPolicyBasic256}),
        ("BadSecurityModeRejected", {"mode": Mode.Sign}),
        ("BadCertificateUntrusted", {"certificate": "stranger"}),
        ("BadSecurityChecksFailed", {"certificate": expired}),
        ("BadSecurityChecksFailed", {"certificate": (identity("scada")[0], expired[1])}),
        ("BadIdentityTokenRejected", {"user": None}),
        ("BadUserAccessDenied", {"user": "admin"}),
        ("BadUserAccessDenied", {"password": "another one"}),
    ]:
        assert await refusal(site, **ANNA | options) == status, options
    logged = [line for name, _, line in caplog.record_tuples if name.startswith("gateway")]
    for why in ("the security policy 'Basic256' is not offered", "the mode Sign is not offered"):
        (line,) = [line for line in logged if why in line]
        assert line.startswith("opcua 127.0.0.1:")
    assert site.runtime.audit.recent[-1].message == "a wrong name or password for 'anna'"
    async with channel(site, certificate="scada") as client:
        with pytest.raises(errors.BadSessionIdInvalid):
            await read(client, "toy1.fan")
        await client.create_session()
        with pytest.raises(errors.BadSessionNotActivated):
            await read(client, "toy1.fan")
    assert sessions(site.runtime) == []


@pytest.mark.parametrize("nonce", [b"", b"short", bytes(32), b"used twice".ljust(32)])
async def test_a_channel_needs_a_fresh_nonce(site, monkeypatch, nonce):
    monkeypatch.setattr("asyncua.client.client.create_nonce", lambda _: nonce)
    with pytest.raises(errors.BadNonceInvalid):
        async with channel(site, certificate="scada") as client:
            assert nonce.startswith(b"used")
            await client.open_secure_channel(renew=True)


async def test_a_client_must_name_the_uri_of_its_certificate(site):
    async with channel(site, certificate="scada") as client:
        client.application_uri = "urn:test:laptop"
        with pytest.raises(errors.BadCertificateUriInvalid):
            await client.create_session()


async def test_a_session_ends_when_its_certificate_expires(site, monkeypatch):
    class Later(datetime):
        @classmethod
        def now(cls, zone):
            return datetime.now(zone) + VALIDITY

    async with connected(site, **ANNA):
        monkeypatch.setattr(x509_facts, "datetime", Later)
        await until(lambda: not sessions(site.runtime))


async def test_a_login_that_was_not_checked_is_not_called_wrong(site, monkeypatch):
    monkeypatch.setattr(users, "MAX_ATTEMPTS_WAITING", 0)
    assert await refusal(site, **ANNA) == "BadResourceUnavailable"


async def test_failed_logins_are_slowed(site):
    assert await refusal(site, **ANNA, password="wrong") == "BadUserAccessDenied"
    started = time.monotonic()
    for _ in range(2):
        assert await refusal(site, **ANNA, password="wrong") == "BadUserAccessDenied"
    assert time.monotonic() - started >= users.DELAYS[1]


async def test_each_role_can_do_what_its_access_levels_say(site):
    await set_and_poll(site, site.runtime, "overheat", True)
    alarm, denied = "toy1/Alarms/overheat", "BadUserAccessDenied"
    for user, operates, services in [("vera", 0, 0), ("anna", 1, 0), ("sam", 1, 1)]:
        async with connected(site, user=user, certificate="scada") as client:
            for node, allowed in [("toy1.fan", operates), ("toy1.command.erase", services)]:
                assert (await read(client, node, ua.AttributeIds.AccessLevel))[0] == 3
                level, _ = await read(client, node, ua.AttributeIds.UserAccessLevel)
                expected = (3, ["Good"]) if allowed else (1, [denied])
                assert (level, await write(client, {node: 1})) == expected
            executable, _ = await read(client, "toy1.sample", ua.AttributeIds.UserExecutable)
            status, _ = await call(client, "toy1", "toy1.sample")
            assert (executable, status) == (operates, "Good" if operates else denied)
            if not services:
                event, _ = await read(client, f"{alarm}/EventId")
                method = Ids.AcknowledgeableConditionType_Acknowledge
                status, _ = await call(client, alarm, method, event, ua.LocalizedText())
                assert status == ("Good" if operates else denied)
            refresh = Ids.ConditionType_ConditionRefresh, (await Watcher.on(client)).id
            assert await call(client, Ids.ConditionType, *refresh) == ("Good", [])
            if not operates:
                assert site.units["toy1"].writes == []


async def test_nobody_adds_deletes_or_alters_nodes(site):
    async with connected(site, user="sam", certificate="scada") as client:
        with pytest.raises(errors.BadUserAccessDenied):
            await client.nodes.objects.add_object(2, "mine")
        with pytest.raises(errors.BadUserAccessDenied):
            await client.delete_nodes([client.get_node(own("toy1.fan"))])
        with pytest.raises(errors.BadUserAccessDenied):
            await client.nodes.objects.add_reference(own("toy1.fan"), Ids.Organizes)
        with pytest.raises(errors.BadNotWritable):
            await client.get_node(own("toy1.overheat")).set_writable()


async def test_a_session_moves_only_to_its_own_clients_new_channel(site):
    async with connected(site, **ANNA) as owner:
        watcher = await Watcher.on(owner)
        seen = await watcher.add("toy1.fan")
        for options, user, error in [
            ({}, "anna", errors.BadSessionIdInvalid),
            ({"certificate": "laptop"}, "anna", errors.BadSessionIdInvalid),
            ({"certificate": "scada"}, "sam", errors.BadIdentityChangeNotSupported),
        ]:
            async with channel(site, **options) as other:
                borrow(other, owner)
                for attempt in (write(other, {"toy1.fan": 1}), ask(other, "CloseSession")):
                    with pytest.raises(errors.BadSecureChannelIdInvalid):
                        await attempt
                with pytest.raises(error):
                    await other.activate_session(user, PASSWORD)
        assert await read(owner, "toy1.fan") == (0, "Good")
        async with channel(site, certificate="scada") as watcher.client:
            borrow(watcher.client, owner)
            await watcher.client.activate_session("anna", PASSWORD)
            await watcher.until(lambda: seen == [(0, "Good")])
            with pytest.raises(errors.BadSecureChannelIdInvalid):
                await read(owner, "toy1.fan")


async def test_an_unsecured_session_moves_only_after_its_connection_is_lost(tmp_path):
    async with (
        plant(tmp_path, OPEN + TOY) as rig,
        rig.gateway() as runtime,
        connected(rig) as owner,
        channel(rig) as other,
    ):
        borrow(other, owner)
        with pytest.raises(errors.BadSessionIdInvalid):
            await other.activate_session()
        owner.disconnect_socket()
        await until(lambda: not sessions(runtime))
        await other.activate_session()
        assert await read(other, "toy1.fan") == (0, "Good")


async def test_a_subscription_belongs_to_its_user(site):
    async with connected(site, **ANNA) as first:
        watcher = await Watcher.on(first)
        seen = await watcher.add("toy1.fan")
        await watcher.drain()
        wish = {"SubscriptionIds": [watcher.id]}
        async with connected(site, user="sam", certificate="scada") as other:
            (deleted,) = (await ask(other, "DeleteSubscriptions", **wish)).Results
            (moved,) = (await ask(other, "TransferSubscriptions", **wish)).Parameters.Results
            assert deleted.name == "BadSubscriptionIdInvalid"
            assert moved.StatusCode.name == "BadUserAccessDenied"
        async with connected(site, **ANNA) as watcher.client:
            await ask(watcher.client, "TransferSubscriptions", SendInitialValues=True, **wish)
            await watcher.until(lambda: seen == [(0, "Good")] * 2)
            (change,) = (
                await ask(first, "Publish")
            ).Parameters.NotificationMessage.NotificationData
            assert change.Status.name == "GoodSubscriptionTransferred"


async def test_a_subscription_outlives_its_session_until_the_room_is_needed(site):
    site.save(CLOSED.replace("}", ", max_sessions: 1, max_monitored_items: 1}") + MAPPED_TOY)
    await site.runtime.reload(LOCAL)

    async def lose(client):
        client.disconnect_socket()
        await until(lambda: not sessions(site.runtime))

    async with connected(site, **ANNA) as first:
        watcher = await Watcher.on(first)
        seen = await watcher.add("toy1.overheat")
        await watcher.until(lambda: seen[-1:] == [(False, "Good")])
        await lose(first)
    async with connected(site, **ANNA) as watcher.client:
        for value in (True, False):
            await set_and_poll(site, site.runtime, "overheat", value)
        wish = {"SubscriptionIds": [watcher.id]}
        (moved,) = (await ask(watcher.client, "TransferSubscriptions", **wish)).Parameters.Results
        assert moved.StatusCode.name == "Good"
        await watcher.until(lambda: seen.values[-3:] == [False, True, False])
        await lose(watcher.client)
    async with connected(site, **ANNA) as third:
        assert (await (await Watcher.on(third)).add("toy1.fan")).result.StatusCode.name == "Good"


async def test_a_password_is_encrypted_where_the_channel_is_not(tmp_path):
    site = "opcua: {listen: '127.0.0.1:$opcua', security: [none, sign]}" + TOY
    async with plant(tmp_path, site) as rig, rig.gateway() as runtime:
        runtime.users.add("anna", "пароль Анны", Role.OPERATOR)
        trust(rig, "scada")
        for options in ({}, {"certificate": "scada", "mode": Mode.Sign}):
            async with connected(rig, user="anna", password="пароль Анны", **options) as client:
                assert await read(client, "toy1.fan") == (0, "Good")
        async with channel(rig) as client:
            await client.create_session()
            bare = ua.UserNameIdentityToken("username", "anna", "пароль Анны".encode())
            with pytest.raises(errors.BadIdentityTokenInvalid):
                await ask(client, "ActivateSession", UserIdentityToken=bare)
            client._server_nonce = bytes(32)  # as in a login from another session
            with pytest.raises(errors.BadIdentityTokenInvalid):
                await client.activate_session("anna", "пароль Анны")


async def test_the_commands_admit_a_client_and_shut_it_out_without_a_restart(tmp_path):
    async with plant(tmp_path, CLOSED + TOY) as rig, rig.gateway() as runtime:
        name = thumbprint(identity("scada")[0])
        assert await refusal(rig, **ANNA) == "BadCertificateUntrusted"
        command("user", "add", rig.path, "anna", "--role", "operator", stdin="correct horse\n")
        assert PASSWORD not in (tmp_path / "state/users.json").read_text()
        own_one, rejected = json.loads(command("cert", "list", rig.path, "--json"))
        assert (own_one["status"], rejected["status"]) == ("own", "rejected")
        assert (rejected["thumbprint"], rejected["uri"]) == (name, "urn:test:scada")
        command("cert", "trust", rig.path, name[:8].lower())
        async with connected(rig, **ANNA) as client:
            assert await write(client, {"toy1.fan": 1}) == ["Good"]
            command("cert", "distrust", rig.path, name)
            await until(lambda: not sessions(runtime))
        assert await refusal(rig, **ANNA) == "BadCertificateUntrusted"


async def test_a_removed_or_changed_user_is_out(site):
    for change in (
        lambda: site.runtime.users.add("anna", PASSWORD, Role.VIEWER),
        lambda: site.runtime.users.remove("anna"),
    ):
        async with connected(site, **ANNA):
            assert sessions(site.runtime)
            change()
            await until(lambda: not sessions(site.runtime))


async def test_a_reload_changes_what_anonymous_clients_may_do_at_once(tmp_path):
    async with (
        plant(tmp_path, OPEN + TOY) as rig,
        rig.gateway() as runtime,
        connected(rig) as client,
    ):
        rig.save(OPEN.replace("write", "read") + TOY)
        await runtime.reload(LOCAL)
        assert await write(client, {"toy1.fan": 1}) == ["BadUserAccessDenied"]
        rig.save(OPEN.replace("write", "none") + TOY)
        await runtime.reload(LOCAL)
        assert sessions(runtime) == []


async def test_sessions_are_limited_and_unused_ones_give_way(tmp_path):
    site = OPEN.replace("}", ", max_sessions: 2}") + TOY
    async with plant(tmp_path, site) as rig, rig.gateway() as runtime, channel(rig) as idler:
        await idler.create_session()
        async with connected(rig) as first, connected(rig) as second:
            assert await refusal(rig) == "BadTooManySessions"
            second.disconnect_socket()
            await until(lambda: len(sessions(runtime)) == 1)
            async with connected(rig):
                assert await read(first, "toy1.fan") == (0, "Good")


def test_an_abandoned_session_is_freed_and_its_subscriptions_give_way(monkeypatch):
    async def scenario(bench):
        other = await bench.connect().log_in()
        monkeypatch.setattr(limits, "SESSION_TIMEOUT", (5, 5))
        client = await (await bench.connect().log_in()).subscribe()
        assert opcua_wire.status(await other.ask("CreateSubscription")) == "BadTooManySubscriptions"
        await asyncio.sleep(5 + server.CHORE_PERIOD)
        assert len(sessions(bench.runtime)) == 1
        assert opcua_wire.status(await client.ask("Publish")) == "BadSessionIdInvalid"
        assert opcua_wire.status(await other.ask("CreateSubscription")) == "Good"

    opcua_wire.run(scenario, f"{opcua_wire.OPEN}, max_subscriptions: 1")


async def test_the_certificate_names_the_advertised_host_and_is_kept(tmp_path, caplog):
    site = CLOSED.replace("}", ", advertise: 'gw.example:4841', hostnames: [192.0.2.7]}") + TOY
    async with plant(tmp_path, site) as rig:
        async with rig.gateway():
            endpoint, *_ = await new_client(rig).connect_and_get_server_endpoints()
        assert endpoint.EndpointUrl == "opc.tcp://gw.example:4841"
        certificate = x509_facts.parse(endpoint.ServerCertificate)
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
        expected = {endpoint.Server.ApplicationUri, "gw.example", "192.0.2.7", "127.0.0.1"}
        assert expected <= {str(name.value) for name in names}

        rig.save(site.replace("gw.example", "new.example"))
        async with rig.gateway():
            again, *_ = await new_client(rig).connect_and_get_server_endpoints()
        assert again.ServerCertificate == endpoint.ServerCertificate
        assert "does not name new.example" in caplog.text


def test_the_rejected_folder_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(certificates, "MAX_REJECTED", 2)
    pki = Pki(tmp_path)
    were_new = [pki.reject(identity(n)[0]) for n in ("scada", "scada", "laptop", "stranger")]
    assert were_new == [True, False, True, True]
    assert [listing.status for listing in pki.listings()] == ["rejected"] * 2
