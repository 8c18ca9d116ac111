"""The API for the pictures that a device's driver declares."""

from aiohttp import web

from gateway.commissioning.device.pictures import Drawing, draw_live
from gateway.core.live_device import LiveDevice
from gateway.web.api import views
from gateway.web.api.devices import DEVICE
from gateway.web.backend import device_of
from gateway.web.languages import texts_of
from southbound import Picture, Plot

routes = web.RouteTableDef()


@routes.get(f"{DEVICE}/pictures")
async def pictures(request: web.Request) -> web.Response:
    device = device_of(request)
    found = [
        picture_view(request, device, picture, await draw_live(device, picture))
        for picture in device.driver.pictures
        if not picture.action
    ]
    return web.json_response({"pictures": found})


def picture_view(
    request: web.Request, device: LiveDevice, picture: Picture, drawing: Drawing
) -> views.Json:
    texts = texts_of(request)
    axes = {"x": picture.x, "y": picture.y} if isinstance(picture, Plot) else {}
    return {
        "name": picture.name,
        "kind": picture.kind,
        "title": texts(picture.title),
        "assumes": texts(picture.assumes),
        **{name: views.point(axis, texts) for name, axis in axes.items()},
        "series": [
            {"label": texts(label), "parts": parts} for label, parts in drawing.series.items()
        ],
        "missing": [
            {"label": texts(label), "cause": texts(cause)}
            for label, cause in drawing.missing.items()
        ],
    }
