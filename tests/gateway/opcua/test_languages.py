"""A session that asks for Russian gets it, and no other does."""

from asyncua import ua

from gateway.opcua.model.members import _argument
from gateway.translation import texts_for
from southbound.registry import load_driver
from tests.support.opcua import Watcher, new_client, open_site, read

DESCRIPTION = ua.AttributeIds.Description
SITE = """
lines:
  bus:
    port: $tmp/bus
    devices:
      lamp: {driver: pwm, poll: 20ms, description: Fan speed, mapping: lamp.csv}
"""
MAPPING = """point,description
mode,
temperature,
overheat.dimmed,
overheat.shutdown,Lamp temperature
"""


async def test_descriptions_labels_and_events_follow_the_sessions_locale(tmp_path):
    async with open_site(tmp_path, SITE, lamp_csv=MAPPING) as (rig, runtime, english):
        russian = new_client(rig)
        russian.set_locale(["de-DE", "ru-RU", "en"])
        async with russian:

            async def text(node, attribute=ua.AttributeIds.Value, client=russian):
                value, _ = await read(client, node, attribute)
                return value.Text, value.Locale

            assert (await read(russian, 2271))[0] == ["en", "ru"]
            for node in ("lamp.temperature", "/Types/pwm.temperature"):
                assert await text(node, DESCRIPTION) == ("Температура прожектора", "ru")
                assert await text(node, DESCRIPTION, english) == ("Lamp temperature", None)
            assert await text("lamp", DESCRIPTION) == ("Fan speed", None)
            assert await text("lamp.overheat.shutdown", DESCRIPTION) == ("Lamp temperature", None)
            assert await text("lamp.overheat.dimmed/TrueState") == ("авария", "ru")
            for client, label in ((russian, "ручной"), (english, "manual")):
                labels, _ = await read(client, "lamp.mode/EnumValues")
                assert label in [each.DisplayName.Text for each in labels]

            watchers = [await Watcher.on(client) for client in (russian, english)]
            lists = [await each.add("lamp.schedule.upload/OutputArguments") for each in watchers]
            for watcher, seen, locale in zip(watchers, lists, ("ru", None), strict=True):
                await watcher.drain()
                assert {each.Description.Locale for each in seen.values[0]} == {locale}
            ru, en = [await each.add_events("lamp", ["Message", "Comment"]) for each in watchers]
            dimmed = runtime.alarms.find("lamp", "overheat.dimmed")
            runtime.alarms.comment(dimmed, "anna", "no reply")
            runtime.alarms.comment(runtime.alarms.find("lamp", "overheat.shutdown"), "anna", "")
            await watchers[0].until(lambda: len(ru) == 2)
            await watchers[1].until(lambda: len(en) == 2)
            hot = "Высокая температура прожектора, яркость понижена"
            assert ru[0] == {"Message": hot, "Comment": "no reply"}
            assert ru[1]["Message"] == "Lamp temperature"
            assert en[0]["Message"] == "The lamp is hot and has been dimmed"
            assert await text("lamp/Alarms/overheat.dimmed/Message") == (hot, "ru")
            assert await text("lamp/Alarms/overheat.shutdown/Message") == ("Lamp temperature", None)


def test_each_arguments_description_is_translated_with_its_notes():
    for name in ("art01", "navigator", "on2", "pwm", "rtm03"):
        driver = load_driver(name).example()
        points = [point for action in driver.actions for point in action.arguments + action.returns]
        english = {_argument(point, is_array=False).Description.Text for point in points}
        assert [text for text in english if not texts_for("ru", driver).find(text)] == []
