import asyncio

from tests.support.waiting import until


async def test_each_route_needs_its_role(console):
    routes = {"devices/toy1/verify": {}, "lines/bus/capture": {"seconds": 0.05}, "support": {}}
    async with console() as site:

        async def status(route, user):
            headers = await site.log_in(user) if user else {}
            url = f"{site.url}/api/v1/{route}"
            async with site.http.post(url, json=routes[route], headers=headers) as reply:
                await reply.read()
                return reply.status

        users = (None, "vera", "otto", "sara")
        assert {route: [await status(route, user) for user in users] for route in routes} == {
            "devices/toy1/verify": [401, 403, 200, 200],
            "lines/bus/capture": [401, 403, 200, 200],
            "support": [401, 403, 403, 200],
        }


async def test_a_line_has_one_capture_at_a_time_which_ends_when_its_client_leaves(console):
    async with console() as site:

        async def status(**wish):
            return (await site.ask("lines/bus/capture", wish, user="otto")).status

        assert [await status(seconds=0), await status(seconds=1, reads="all")] == [400, 400]
        traffic = site.runtime.lines["bus"].line.traffic
        first = asyncio.create_task(status(seconds=60))
        await until(lambda: traffic.taps)
        assert await status(seconds=0.05) == 503
        first.cancel()
        await until(lambda: not traffic.taps)
        assert await status(seconds=0.05) == 200
