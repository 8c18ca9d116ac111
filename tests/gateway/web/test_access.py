import asyncio
import shutil
import ssl

import pytest
from pydantic import ValidationError

from gateway.config.sections.web import WebSection
from gateway.core.callers import Role
from gateway.core.state import users
from gateway.web.access import is_own_host
from gateway.web.memory import sessions
from gateway.web.network import listener
from tests.support.rig import TOY

WRITE = "devices/toy1/write"
FAN = {"values": {"fan": 1}}
NAMED = "hosts: [gateway.example]"
READS = ("status", "lines", "devices", "devices/toy1", "devices/toy1/values", "alarms", "audit")
READS += ("clients", "lines/bus/traffic", "lines/bus/traffic.txt", "/metrics")


async def test_on_loopback_anyone_reads_and_only_an_operator_writes(console):
    async with console() as site:
        assert {(await site.ask(path)).status for path in READS} == {200}
        for path in (WRITE, "reload", "alarms/acknowledge", "devices/toy1/actions/sample"):
            assert (await site.ask(path, FAN)).status == 401
        assert (await site.ask(WRITE, FAN, user="otto", password="wrong")).status == 401
        assert (await site.ask(WRITE, FAN, user="vera")).status == 403
        assert site.rig.units["toy1"].writes == []
        assert (await site.ask(WRITE, FAN, headers=await site.log_in("otto"))).status == 200
        assert site.runtime.audit.recent[-1].who == "web otto"


async def test_under_a_name_reading_needs_a_login_but_probes_and_the_page_do_not(console):
    async with console(web=NAMED) as site:
        assert {(await site.ask(path)).status for path in READS} == {401}
        assert {(await site.ask(path, user="vera")).status for path in READS} == {200}
        assert "Basic" in (await site.ask("/metrics")).headers["WWW-Authenticate"]
        page = await site.ask("/", headers={"Host": "Gateway.Example:8080"})
        assert page.status == 200
        assert "default-src 'none'" in page.headers["Content-Security-Policy"]
        for probe in ("/healthz", "/readyz"):
            assert await site.get(probe, headers={"Host": "any.example"}) == "ok\n"


@pytest.mark.parametrize(
    ("listen", "local"),
    [
        ("127.0.0.1", True),
        ("[::1]", True),
        ("localhost", True),
        ("0.0.0.0", False),
        ("[::]", False),
    ],
)
def test_only_loopback_reads_without_a_login(listen, local):
    assert WebSection(listen=f"{listen}:8080").local_only is local


@pytest.mark.parametrize(
    ("listen", "host", "own"),
    [
        ("127.0.0.1", "localhost:9000", True),
        ("127.0.0.1", "[::1]:8080", True),
        ("127.0.0.1", "192.0.2.7:8080", False),
        ("127.0.0.1", "localhost.other.example", False),
        ("127.0.0.1", "other.example@localhost", False),
        ("0.0.0.0", "192.0.2.7:8080", True),
        ("0.0.0.0", "192.0.2.7.other.example", False),
        ("0.0.0.0", "gateway.example.", True),
        ("0.0.0.0", "", False),
    ],
)
def test_which_host_headers_are_the_gateways_own(listen, host, own):
    assert is_own_host(WebSection(listen=f"{listen}:8080", hosts=["Gateway.example"]), host) is own


@pytest.mark.parametrize(
    "keys", [{"hosts": ["http://a.example"]}, {"certificate": "a"}, {"tls": "true", "key": "a"}]
)
def test_keys_that_would_have_no_effect_are_refused(keys):
    with pytest.raises(ValidationError):
        WebSection(**keys)


async def test_other_sites_and_foreign_hosts_are_refused_even_with_a_login(console):
    async with console() as site:
        login = await site.log_in("otto")
        for foreign in (
            {"Origin": "http://other.example"},
            {"Origin": "http://127.0.0.1:1"},
            {"Origin": "null"},
            {"Sec-Fetch-Site": "same-site"},
            {"Host": "other.example", "Origin": "http://other.example"},
        ):
            assert (await site.ask(WRITE, FAN, headers=login | foreign)).status == 403
            assert (await site.ask("status", headers=foreign)).status == 403
        form = {"Content-Type": "text/plain"}
        assert (await site.ask(WRITE, FAN, headers=login | form)).status == 415
        assert site.rig.units["toy1"].writes == []
        assert (await site.ask(WRITE, FAN, headers=login | {"Origin": site.url})).status == 200


async def test_a_reload_applies_hosts_and_the_session_lifetime_at_once(console):
    async with console() as site:
        login, named = await site.log_in("sara"), {"Host": "gateway.example"}
        assert (await site.ask("/", headers=named)).status == 403
        site.rig.save(f"web: {{listen: '127.0.0.1:$web', {NAMED}, session_lifetime: 1ms}}" + TOY)
        assert (await site.ask("reload", {}, headers=login)).status == 200
        assert (await site.ask("/", headers=named)).status == 200
        assert (await site.ask("status", headers=login)).status == 401


@pytest.mark.parametrize("end", ["log out", "removed", "demoted", "new password", "crowded out"])
async def test_a_session_ends(console, end):
    async with console(web=NAMED) as site:
        login, other = await site.log_in("otto"), await site.log_in("vera")
        assert (await site.get("status", headers=login))["user"] == "otto"
        if end == "log out":
            await site.ask("session", method="DELETE", headers=login)
        elif end == "removed":
            site.runtime.users.remove("otto")
        elif end == "demoted":
            site.runtime.users.add("otto", site.password, Role.VIEWER)
        elif end == "new password":
            site.runtime.users.add("otto", "another password", Role.OPERATOR)
        else:
            for _ in range(sessions.MAX_SESSIONS):
                await site.log_in("otto")
        assert (await site.ask("status", headers=login)).status == 401
        assert (await site.ask("status", headers=other)).status == 200


async def test_scrapes_cost_one_password_hash_and_end_with_their_user(console, monkeypatch):
    async with console(web=NAMED) as site:
        hashed, real = [], users._hash
        monkeypatch.setattr(users, "_hash", lambda *given: hashed.append(1) or real(*given))
        for _ in range(5):
            await site.get("/metrics", user="vera")
        assert len(hashed) == 1
        site.runtime.users.remove("vera")
        assert (await site.ask("/metrics", user="vera")).status == 401


async def test_a_request_that_a_browser_resends_runs_once(console):
    async with console() as site:
        ring, key = {"values": {"command.ring": True}}, {"Idempotency-Key": "a"}
        replies = [await site.ask(WRITE, ring, user="otto", headers=key) for _ in range(2)]
    assert [reply.data["outcome"] for reply in replies] == ["ok", "outcome unknown"]
    assert len(site.rig.units["toy1"].writes) == 1


async def test_idle_connections_make_room_for_new_ones(console, monkeypatch):
    monkeypatch.setattr(listener, "MAX_CONNECTIONS", 3)
    async with console() as site:
        idle = []
        for _ in range(6):
            idle.append(await asyncio.open_connection("127.0.0.1", site.rig.ports["web"]))
            await site.get("status")
        assert await asyncio.wait_for(idle[0][0].read(), 20) == b""
        for _, writer in idle:
            writer.close()


async def test_tls_with_a_certificate_that_is_made_once_or_given(console, tmp_path):
    made = tmp_path / "state/web-certificate.pem"
    trust = None
    for keys in ("tls: true", "tls: true", "tls: true, certificate: c.pem, key: k.pem"):
        if "c.pem" in keys:
            shutil.move(made, tmp_path / "c.pem")
            shutil.move(made.with_name("web-key.pem"), tmp_path / "k.pem")
        async with console(web=keys) as site:
            site.url = site.url.replace("http", "https")
            trust = trust or ssl.create_default_context(cafile=made)
            login = {"user": "vera", "password": site.password}
            cookie = (await site.ask("session", login, ssl=trust)).headers["Set-Cookie"]
        assert {"HttpOnly", "SameSite=Strict", "Secure"} <= {*cookie.split("; ")}
    async with console(web="tls: true, certificate: missing.pem") as site:
        assert "missing.pem: No such file" in site.runtime.alarms.find(None, "console").message


async def test_a_crowd_of_logins_is_told_to_wait_not_that_its_password_is_wrong(
    console, monkeypatch
):
    monkeypatch.setattr(users, "MAX_ATTEMPTS_WAITING", 0)
    async with console() as site:
        assert (await site.ask(WRITE, FAN, user="otto")).status == 503


async def test_a_scan_is_not_for_the_network(console):
    async with console() as site:
        port = {"port": site.runtime.site.lines[0].port}
        question = port | {"driver": "toy", "address": 2}
        assert (await site.ask("scan/listen", port, user="sara")).status == 403
        assert (await site.ask("scan/probe", question, user="sara")).status == 403
