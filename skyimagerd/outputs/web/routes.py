"""What the dashboard answers. /api/ is documented and stable; /page/ serves only our own page."""

import asyncio
import io
import json
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime, time, timedelta
from importlib.resources import files
from itertools import chain, islice
from typing import Any, TypeVar

from aiohttp import web
from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from skyimagerd import __version__
from skyimagerd.clock import Clock
from skyimagerd.config import Config
from skyimagerd.errors import InputError
from skyimagerd.outputs.newest import Newest
from skyimagerd.outputs.web.days import Days
from skyimagerd.outputs.web.metrics import metrics
from skyimagerd.outputs.web.sky import SkyPicture
from skyimagerd.outputs.web.summaries import MonthTotals, recent_log, with_local_times
from skyimagerd.records import FLAG_MEANINGS
from skyimagerd.records.reading import iso_time
from skyimagerd.storage.export.query import Query, Table
from skyimagerd.storage.export.writer import ReadingWriter
from skyimagerd.storage.logbook import Logbook
from skyimagerd.storage.store.history import History

T = TypeVar("T")

MAX_DAYS = 31
MAX_DOWNLOADS = 4

_CHUNK_ROWS = 200
_WRITE_TIMEOUT_S = 30.0
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def refusal(kind: type[web.HTTPException], message: str, **options: Any) -> web.HTTPException:
    return kind(text=json.dumps({"error": message}), content_type="application/json", **options)


class Routes:
    """The web server's handlers.

    Slow work runs on other threads, so that /healthz always answers.
    """

    def __init__(self, config: Config, history: History, clock: Clock, newest: Newest) -> None:
        self.sky: SkyPicture | None = None
        self._config, self._history, self._clock, self._newest = config, history, clock, newest
        self._days = Days(config, history, clock)
        self._months, self._logbook = MonthTotals(config, history, clock), Logbook(config.state_dir)
        self._drawing = ThreadPoolExecutor(1, "web-page")
        self._reading = ThreadPoolExecutor(1, "web-download")
        self._downloads = 0
        self._files = {file.name: file for file in files(__package__).joinpath("page").iterdir()}

    def table(self) -> list[web.RouteDef]:
        return [
            web.get("/", self._file),
            web.get("/healthz", self._healthz),
            web.get("/metrics", self._metrics),
            web.get("/api/latest", self._latest),
            web.get("/api/health", self._health),
            web.get("/api/days", self._totals),
            web.get("/api/readings", self._download, allow_head=False),
            web.get("/api/readings.csv", self._download, allow_head=False),
            web.get("/page/state", self._state),
            web.get("/page/day", self._day),
            web.get("/page/month", self._month),
            web.get("/page/sky.jpg", self._picture),
            web.get("/page/clouds.png", self._picture),
            web.get("/page/{name}", self._file),
        ]

    def close(self) -> None:
        for workers in (self._drawing, self._reading):
            workers.shutdown(wait=False, cancel_futures=True)

    async def _file(self, request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[name.rpartition(".")[2]]
        return web.Response(body=self._files[name].read_bytes(), content_type=kind, charset="utf-8")

    async def _healthz(self, request: web.Request) -> web.Response:
        health = self._newest.health()
        if health is None:
            return web.Response(status=503, text="no recent health report\n")
        if not health["ok"]:
            failing = [name for name, part in health["parts"].items() if not part["ok"]]
            return web.Response(status=503, text=f"failing: {', '.join(failing)}\n")
        return web.Response(text="ok\n")

    async def _metrics(self, request: web.Request) -> web.Response:
        body = metrics(self._config, self._newest.snapshot(), self._newest.health())
        return web.Response(body=body, headers={"Content-Type": CONTENT_TYPE_PLAIN_0_0_4})

    async def _latest(self, request: web.Request) -> web.Response:
        fresh, _, age_s, _ = self._newest.snapshot()
        if fresh is None:
            cause = "no reading yet" if age_s is None else f"the last reading is {age_s:.0f} s old"
            raise refusal(web.HTTPServiceUnavailable, cause)
        return web.json_response(fresh)

    async def _health(self, request: web.Request) -> web.Response:
        if (health := self._newest.health()) is None:
            raise refusal(web.HTTPServiceUnavailable, "no recent health report")
        return web.json_response(health)

    async def _totals(self, request: web.Request) -> web.Response:
        _allow_only(request, "last", "count")
        last, count = self._date(request, "last"), request.query.get("count", "7")
        if count not in map(str, range(1, MAX_DAYS + 1)):
            raise refusal(web.HTTPBadRequest, f"count: give a number from 1 to {MAX_DAYS}")
        dates = [last - timedelta(days=back) for back in reversed(range(int(count)))]
        days = [await _on(self._drawing, self._days.day, which) for which in dates]
        return web.json_response([day.totals for day in days])

    async def _day(self, request: web.Request) -> web.Response:
        day = await _on(self._drawing, self._days.day, self._date(request, "date"))
        hours = (day.start + timedelta(hours=hour) for hour in range(26))
        page = {
            "step_s": day.step_s,
            "hours": [f"{hour.astimezone(self._days.zone):%H}" for hour in hours],
            "curves": {
                name: [None if math.isnan(value) else round(value, 1) for value in curve.tolist()]
                for name, curve in day.curves.items()
            },
        }
        return web.json_response(day.totals | page)

    async def _month(self, request: web.Request) -> web.Response:
        first = self._date(request, "date").replace(day=1)
        with self._cancellable_reads() as read:
            return web.json_response(await _on(self._reading, read, self._months.of, first))

    async def _state(self, request: web.Request) -> web.Response:
        config, sky = self._config, self.sky
        overlay = await _on(self._drawing, lambda: sky.overlay) if sky else None
        now, newest = datetime.fromtimestamp(self._clock.now(), UTC), self._newest.snapshot()
        local, log = now.astimezone(self._days.zone), []
        with suppress(InputError):  # An unreadable log must not take the readings off the page.
            log = recent_log(self._logbook, self._days.zone)
        return web.json_response(
            {
                "version": __version__,
                "station": config.station.model_dump(),
                "planes": [plane.name for plane in config.planes],
                "has_pyranometer": config.measures_ghi,
                "has_own_pyranometer": config.pyranometer is not None,
                "has_camera": config.camera is not None,
                "log": log,
                "sensors": [
                    {"name": each.name, "measures": each.measures, "unit": each.unit}
                    for each in config.sensors
                ],
                "horizons_min": config.forecast.horizons_min,
                "now": iso_time(now),
                "today": local.date().isoformat(),
                "clock": f"{local:%H:%M}",
                "zone": local.tzname(),
                "reading": newest.fresh,
                "age_s": newest.age_s,
                "stale_after_s": self._newest.stale_after_s,
                "flag_meanings": FLAG_MEANINGS,
                "health": with_local_times(self._newest.health(), self._days.zone),
                "sky": overlay,
            }
        )

    async def _picture(self, request: web.Request) -> web.Response:
        sky, is_sky = self.sky, request.path.endswith(".jpg")
        body = await _on(self._drawing, lambda: sky and (sky.jpeg if is_sky else sky.clouds_png))
        if body is None:
            raise web.HTTPNotFound
        return web.Response(body=body, content_type="image/jpeg" if is_sky else "image/png")

    async def _download(self, request: web.Request) -> web.StreamResponse:
        _allow_only(request, "start", "end", "interval")
        # An offset's plus sign arrives as a space unless the client has escaped it.
        start, end = (_with_plus(request.query.get(name)) for name in ("start", "end"))
        if start is None and end is None:
            start = datetime.combine(self._days.today(), time(), self._days.zone).isoformat()
        try:
            query = Query.parse(start, end, request.query.get("interval"))
        except InputError as error:
            raise refusal(web.HTTPBadRequest, str(error)) from None
        if self._downloads >= MAX_DOWNLOADS:
            raise refusal(web.HTTPTooManyRequests, "other downloads are running; try again soon")
        self._downloads += 1
        try:
            with self._cancellable_reads() as read:
                return await self._stream(request, query, read)
        finally:
            self._downloads -= 1

    @contextmanager
    def _cancellable_reads(self) -> Iterator[Callable[..., Any]]:
        """Gives `read(function, *arguments)`, whose reads of the store stop when the block ends.

        A client that hangs up ends the block, while its worker may be in the middle of a long sum.
        """
        has_ended = threading.Event()

        def read(function: Callable[..., Any], *arguments: Any) -> Any:
            with self._history.cancelled_by(has_ended):
                return function(*arguments)

        try:
            yield read
        finally:
            has_ended.set()

    async def _stream(
        self, request: web.Request, query: Query, read: Callable[..., Any]
    ) -> web.StreamResponse:
        cadence_s = self._config.cadence_s
        table = await _on(self._reading, read, query.readings, self._history, cadence_s)
        as_csv = request.path.endswith(".csv")
        chunks = _csv_chunks(table) if as_csv else _json_chunks(table)
        response = web.StreamResponse()
        response.content_type = "text/csv" if as_csv else "application/json"
        response.charset = "utf-8"
        if as_csv:
            response.headers["Content-Disposition"] = "attachment"
        await response.prepare(request)
        try:
            while chunk := await _on(self._reading, read, next, chunks, ""):
                await asyncio.wait_for(response.write(chunk.encode()), _WRITE_TIMEOUT_S)
        except (web.HTTPException, OSError):
            # Abort the connection, so that the client does not take half a table for a whole one.
            if request.transport is not None:
                request.transport.abort()
        return response

    def _date(self, request: web.Request, name: str) -> date:
        try:
            which = date.fromisoformat(request.query.get(name) or self._days.today().isoformat())
        except ValueError:
            which = date.min
        if not 1970 <= which.year < 2200:
            raise refusal(web.HTTPBadRequest, f"{name}: give a date like 2016-06-23")
        return which


async def _on(workers: ThreadPoolExecutor, function: Callable[..., T], *arguments: Any) -> T:
    try:
        return await asyncio.get_running_loop().run_in_executor(workers, function, *arguments)
    except InputError:
        raise refusal(web.HTTPServiceUnavailable, "the store cannot be read") from None


def _allow_only(request: web.Request, *names: str) -> None:
    """Refuses unknown query parameters, since a misspelt one would silently give other data."""
    if set(request.query) - set(names):
        raise refusal(web.HTTPBadRequest, f"the only parameters are {', '.join(names)}")


def _with_plus(time: str | None) -> str | None:
    return time and time[:11] + time[11:].replace(" ", "+")


def _csv_chunks(table: Table) -> Iterator[str]:
    columns, rows = table
    text = io.StringIO()
    writer = ReadingWriter(text, columns)
    writer.header()
    while text.tell():
        yield text.getvalue()
        text.seek(0)
        text.truncate()
        for row in islice(rows, _CHUNK_ROWS):
            writer.row(row)


def _json_chunks(table: Table) -> Iterator[str]:
    items = (("," if number else "") + json.dumps(row) for number, row in enumerate(table[1]))
    pieces = chain(["["], items, ["]"])
    while chunk := "\n".join(islice(pieces, _CHUNK_ROWS)):
        yield chunk
