from gateway.commissioning.device.pictures import draw
from southbound import Series, Week
from tests.support.command import one_device
from tests.support.waiting import until


async def test_a_picture_reads_unmapped_points_and_goes_with_its_device(console):
    site_text = one_device("rtm03", mapping="few.csv")
    async with console(site_text, few_csv="point,access\nclock,r\n") as site:
        first = (await site.get("devices/dev/pictures"))["pictures"][0]
        curve, top = first["series"]
        assert [[round(x, 3), round(y, 3)] for x, y in curve["parts"][0]] == [
            *([-40, 95], [-28.5, 95], [-5, 66.8], [18, 30], [30, 30])
        ]
        assert (top["parts"], first["missing"], first["x"]["unit"]) == ([[[-28.5, 95]]], [], "°C")

        site.rig.unplug("bus")
        await until(lambda: site.runtime.lines["bus"].line.down)
        first = (await site.get("devices/dev/pictures"))["pictures"][0]
        assert (first["series"], first["missing"][0]["label"]) == ([], "Heating curve")


def test_a_series_that_lacks_a_value_is_named_and_not_drawn():
    series = [Series(label, (f"{label}1", f"{label}2"), lambda *pair: [pair]) for label in "abcd"]
    values = {"a1": 0, "a2": 2, "b1": 1, "b2": None, "c1": None, "c2": None}
    drawing = draw(Week("week", "Week", tuple(series)), values, {"d1": "no reply"})
    assert drawing.series == {"a": [[(0, 2)]]}
    assert drawing.missing == {"b": "b2 has no value", "d": "no reply"}
