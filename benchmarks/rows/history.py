"""A month of one-second values, in a file as the first release left it, plotted through the API."""

import json
import sqlite3
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from statistics import median
from urllib.request import ProxyHandler, build_opener

from benchmarks.harness import sites
from benchmarks.harness.figures import Figure, check, ms, percentile, under
from benchmarks.harness.plant import plant_of
from benchmarks.harness.processes import peak_megabytes, until
from gateway.core.history.file import HistoryFile
from gateway.core.history.recording import FILE_NAME

DAY = 86400
WEEK = 7 * DAY
VALUES, PEAK_AT, GAP_AT = 30 * DAY, 30 * DAY - 123_456, 30 * DAY - 54_321
REPEATS = 5
FILL = f"""
    WITH RECURSIVE seconds (n) AS (SELECT 0 UNION ALL SELECT n + 1 FROM seconds LIMIT {VALUES})
    INSERT INTO samples
    SELECT NULL, 1, (? + n) * 1000000, CASE n WHEN {PEAK_AT} THEN 99.5 ELSE 20 + n % 97 / 10.0 END,
        CASE n WHEN {GAP_AT} THEN 'stale' ELSE 'good' END
    FROM seconds
"""
fetch = build_opener(ProxyHandler({})).open


def measure() -> Iterator[Figure]:
    end = int(time.time()) - 3600
    with sites.site_of(sites.serial_line("heat", sites.device("art01", 1))) as site:
        path = site.state / FILE_NAME
        _fill(path, end)
        # The oldest values must not expire meanwhile.
        keys = json.loads(site.path.read_text()) | {"history": {"age": "60d"}}
        site.path.write_text(json.dumps(keys))
        assert site.web
        route = f"http://{site.web.listen}/api/v1/devices/heat/history?point=temperature1&to={end}"

        def plot(days: float) -> float:
            began = time.perf_counter()
            with fetch(f"{route}&from={end - round(days * DAY)}&buckets=1000") as reply:
                rows = json.load(reply)["points"][0]["rows"]
            taken = time.perf_counter() - began
            peaks, gaps = [row for row in rows if row[2] > 30], [row for row in rows if row[4]]
            check(len(peaks) == 1 and peaks[0][2] == 99.5, "the plot has lost its peak")
            check(len(gaps) == 1, "the plot has lost its gap")
            return taken

        def export() -> float:
            began = time.perf_counter()
            with fetch(f"{route}&from={end - WEEK}&format=csv") as reply:
                # Line by line, this thread would keep the Modbus client from the interpreter.
                lines = sum(piece.count(b"\n") for piece in iter(reply.read1, b""))
            check(lines == WEEK + 1, "the export is not whole")
            return time.perf_counter() - began

        with plant_of(site), sites.running(site) as (pid, client):
            started = time.monotonic()
            yield Figure("History: a month's plot, just after an upgrade", ms(plot(30)))
            until(lambda: _summaries(path) >= VALUES // 300, "the summaries", pause=0.5)
            yield Figure("History: until it is summarised", f"{time.monotonic() - started:.0f} s")
            # The second is the longest range whose buckets are too short for summaries.
            for work, days in ("a month's plot, 2.6 million values", 30), ("41 hours' plot", 1.7):
                yield under(f"History: {work}", median(plot(days) for _ in range(REPEATS)), 1)

            def modbus_read() -> float:
                time.sleep(0.02)
                began = time.perf_counter()
                check(client.get(sites.named(site, "heat"), "status.online") == 1, "it is offline")
                return time.perf_counter() - began

            usual = percentile([modbus_read() for _ in range(300)], 99)
            before, waits = peak_megabytes(pid), []
            with ThreadPoolExecutor(1) as pool:
                exporting = pool.submit(export)
                while not exporting.done():
                    waits.append(modbus_read())
            grown = f"peak memory grew by {peak_megabytes(pid) - before:.0f} MB"
            yield Figure("History: a week as CSV", f"{exporting.result():.0f} s", grown)
            p99 = percentile(waits, 99)
            yield under("Modbus latency meanwhile, p99", p99, 0.02, f"without: {ms(usual)}")


def _fill(path: Path, end: int) -> None:
    path.parent.mkdir(mode=0o700)
    HistoryFile(path).close()
    with closing(sqlite3.connect(path)) as db, db:
        db.execute("INSERT INTO series VALUES (1, 'heat', 'temperature1')")
        db.execute(FILL, (end - VALUES,))
        db.execute("UPDATE recorded SET until = ?", (end * 10**6,))


def _summaries(path: Path) -> int:
    with closing(sqlite3.connect(path)) as db:
        return db.execute("SELECT count(*) FROM summaries").fetchone()[0]
