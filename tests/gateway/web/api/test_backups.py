import base64

from gateway.commissioning.backup import restore
from tests.support.rig import TOY
from tests.support.waiting import until

SITE = TOY.replace("poll:", "mapping: toy.csv, poll:")
MAPPING = "point,access,max\nlimit.low,rw,\nlimit.high,rw,50\nfan,r,\ntemperature,r,\n"


def file(text):
    return {"name": "saved.yaml", "bytes": base64.b64encode(text.encode()).decode()}


async def post(site, route, user="otto", **body):
    return await site.ask(f"devices/toy1/{route}", body, user=user)


async def test_a_restore_writes_only_what_its_caller_may_and_has_chosen(console):
    async with console(SITE, toy_csv=MAPPING) as site:
        toy = site.rig.units["toy1"]
        toy.state |= {"limit.high": 60.0}
        saved = file((await post(site, "backup")).data["text"])
        toy.state |= {"limit.low": 10.0, "limit.high": 40.0, "fan": 1}

        found = (await post(site, "difference", file=saved)).data["differences"]
        assert [(d["point"]["name"], d["device"], d["backup"], d["left_alone"]) for d in found] == [
            ("limit.low", 10, 20, ""),
            ("limit.high", 40, 60, "limit.high: 60.0 is above the mapping's max, 50"),
            ("fan", 1, 0, "the mapping does not give fan access rw"),
        ]
        assert (await post(site, "restore", file=saved, points=[])).status == 200
        assert (await post(site, "restore", "vera", file=saved)).status == 403
        assert toy.writes == []

        reply = await post(site, "restore", "sara", file=saved)
        assert reply.status == 409
        assert {name: each["outcome"] for name, each in reply.data["results"].items()} == {
            "limit.low": "ok",
            "limit.high": "refused",
            "fan": "refused",
        }
        assert toy.writes == [["set", "settings", "20.0", "40.0"]]
        assert [(e.who, e.what, e.outcome) for e in site.runtime.audit.recent] == [
            ("web otto", "backup", "ok"),
            ("web otto", "comparison", "ok"),
            ("web otto", "restore", "ok"),
            ("web vera", "restore", "not permitted"),
            ("web sara", "limit.low", "ok"),
            ("web sara", "restore", "refused"),
        ]


async def test_a_bad_file_or_a_lost_device_changes_nothing(console):
    async with console() as site:
        text = (await post(site, "backup")).data["text"]
        for bad, cause in [
            (text[:-9], "the backup is cut off"),
            (text.replace("driver: toy", "driver: pwm"), "saved.yaml:4: this is a backup for"),
            (text.replace("20.0", "99"), "out of range"),
        ]:
            reply = await post(site, "restore", file=file(bad))
            assert reply.status == 422
            assert cause in reply.data["message"]
        assert (await post(site, "restore", file={"bytes": "*"})).status == 400
        assert site.rig.units["toy1"].writes == []

        site.rig.unplug("bus")
        await until(lambda: site.runtime.lines["bus"].line.down)
        reply = await post(site, "backup")
        assert (reply.status, "text" in reply.data) == (503, False)


async def test_a_restore_does_not_undo_a_write_that_came_while_it_compared(console, monkeypatch):
    async with console(SITE, toy_csv=MAPPING) as site:
        toy, compare = site.rig.units["toy1"], restore.compare
        saved = file((await post(site, "backup")).data["text"])
        toy.state |= {"limit.low": 10.0}

        async def compare_beside_a_write(*arguments):
            assert (await post(site, "write", values={"limit.low": 15})).status == 200
            return await compare(*arguments)

        monkeypatch.setattr(restore, "compare", compare_beside_a_write)
        reply = await post(site, "restore", file=saved)
        assert reply.data["results"]["limit.low"]["outcome"] == "abandoned"
        assert toy.state["limit.low"] == 15
