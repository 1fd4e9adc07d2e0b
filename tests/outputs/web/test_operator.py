"""What an operator does with the dashboard, on a desktop and on a phone."""

import re
from datetime import timedelta

import pytest
from playwright.sync_api import expect

from skyimagerd.records.events import Event
from skyimagerd.storage.logbook import Logbook
from tests import needs
from tests.outputs.browser import AT_BOTH_WIDTHS, SIZES, assert_plainly_written, opened
from tests.outputs.dashboard import serving
from tests.outputs.helpers import health_document
from tests.outputs.web.test_page import SECTIONS, run_for_two_days
from tests.service.roof import Roof
from tests.storage.cycles import NOON, STATION, reading

# The WCAG contrast of each element's text on its own background, or else on the nearest behind it.
CONTRASTS = """elements => elements.map(element => {
  const paint = document.createElement("canvas").getContext("2d");
  const luminance = colour => {
    paint.fillStyle = colour;
    paint.fillRect(0, 0, 1, 1);
    const [r, g, b] = [...paint.getImageData(0, 0, 1, 1).data].map(v => v / 255)
      .map(v => v <= 0.04045 ? v / 12.92 : ((v + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  let behind = element;
  while (getComputedStyle(behind).backgroundColor === "rgba(0, 0, 0, 0)")
    behind = behind.parentElement;
  const ratio = luminance(getComputedStyle(element).color)
    / luminance(getComputedStyle(behind).backgroundColor);
  return Math.max(ratio, 1 / ratio);
})"""


@pytest.fixture
def site(tmp_path):
    with serving(tmp_path, **SECTIONS) as site:
        run_for_two_days(site)
        yield site


def url_of(roof):
    return f"http://127.0.0.1:{roof.settings['web']['port']}"


def test_a_closed_port_says_what_to_check(browser, tmp_path):
    roof = Roof(tmp_path)
    roof.settings["pyranometer"]["port"] = needs.free_port()
    with roof.running():
        roof.cycles(2), roof.health()
        for size in SIZES:
            with opened(browser, url_of(roof), size, "closed-port") as page:
                fault = page.locator("#parts .bad", has_text="Pyranometer: fault")
                expect(fault).to_contain_text(
                    "has power and a network cable, and that host and port"
                )
                assert_plainly_written(page)


def test_a_mast_without_a_camera_shows_no_picture_and_no_calibration(browser, tmp_path):
    sensor = {"name": "ghi1", "measures": "ghi", "model": "kipp-smp", "host": "127.0.0.1"}
    with (
        serving(tmp_path, sensors=[sensor]) as site,
        opened(browser, site.url, "desktop", "mast") as page,
    ):
        expect(page.locator("#tile-reference_ghi")).to_contain_text("median")
        expect(page.locator("#picture")).to_be_hidden()
        expect(page.locator("#calibration")).to_be_hidden()


def test_a_station_that_has_never_given_ghi_is_not_well_by_day_or_night(browser, tmp_path):
    with Roof(tmp_path, pyranometer=None).running() as roof:
        roof.cycles(), roof.health()
        assert roof.get("/healthz") == (503, b"failing: readings\n")
        for size in SIZES:
            with opened(browser, url_of(roof), size, "no-ghi") as page:
                expect(page.locator("#verdict")).to_have_text("Check: Readings")
                expect(page.locator("#parts .bad")).to_contain_text(
                    re.compile("No GHI.*No calibration.*once a pyranometer is connected")
                )
        roof.clock.step(13 * 3600)
        assert "night" in roof.cycles(2)[-1]["flags"] and "readings" in roof.faulty()


@AT_BOTH_WIDTHS
def test_the_chart_gives_values_to_keys_and_taps_and_keeps_the_focus(browser, site, size):
    with opened(browser, site.url, size, "cursor") as page:
        readout = page.locator("#readout")
        expect(page.locator("#legend")).to_contain_text("kWh")
        page.focus("#chart")
        # A phone has room for means of 20 minutes, and a desktop for those of 10.
        newest, earlier = ("11:40", "10:20") if size == "phone" else ("11:50", "10:40")
        expect(readout).to_contain_text(f"At {newest}: GHI 500, DNI 790")
        page.keyboard.press("ArrowLeft"), page.keyboard.press("PageUp")
        expect(readout).to_contain_text(f"At {earlier}: GHI 500")
        page.keyboard.press("Escape")
        if size == "phone":
            page.tap("#chart", position={"x": 140, "y": 100})
            expect(readout).to_contain_text(re.compile(r"At (09|10):\d0: GHI\s500"))
            page.keyboard.press("Escape")

        # A new reading changes this button's text, and the chart's.
        button = page.locator("#legend button").first
        button.focus()
        before = button.inner_text()
        site.store.add(reading(0, ghi=900)), site.store.add(reading(600, ghi=900))
        site.clock.seconds = 1200
        expect(button).not_to_have_text(before, use_inner_text=True)
        expect(button).to_be_focused()


@AT_BOTH_WIDTHS
def test_only_the_named_day_shows_on_a_slow_link_offline_and_after_a_reload(browser, site, size):
    def assert_empty(title, message):
        expect(page.locator("#day-title")).to_contain_text(title)
        expect(page.locator("#chart")).to_have_text(message)
        assert page.inner_text("#legend") == "" and not page.is_visible("#download")

    with opened(browser, site.url, size, "days") as page:
        expect(page.locator("#legend")).to_contain_text("kWh")
        held = []
        page.route(
            re.compile(r"page/day\?date=2016-06-(1.|2[0-2])"), lambda route: held.append(route)
        )
        with page.expect_request(re.compile("date=2016-06-22")):
            page.evaluate("""() => { for (const id of ["earlier", "earlier", "earlier", "later",
                "later"]) document.getElementById(id).click() }""")
        assert_empty("22 June", "Loading this day…")
        assert [route.request.url[-2:] for route in held] == ["22"]
        held[0].continue_(), page.unroute_all()
        expect(page.locator("#legend")).to_contain_text("GHI7.78 kWh/m²")

        page.reload()
        expect(page.locator("#legend")).to_contain_text("GHI7.78 kWh/m²")
        assert page.url.endswith("?date=2016-06-22") and page.input_value("#date") == "2016-06-22"

        page.fill("#date", "2016-07-04")
        assert_empty("4 July", "This day has not come yet.")
        page.context.set_offline(True)
        page.fill("#date", "2016-06-20")
        assert_empty("20 June", "This day cannot be loaded at present.")


def test_today_in_the_api_is_the_stations_day(browser, tmp_path):
    # It is 23:00 at this station, and its day began at 13:00 UTC yesterday.
    with serving(tmp_path, station=STATION | {"latitude": -22, "longitude": 166}) as site:
        for hours in (-24, -22, -1):
            site.store.add(reading(3600 * hours))
        for size in SIZES:
            with opened(browser, site.url, size, "far") as page:
                rows = page.evaluate("fetch('api/readings').then(reply => reply.json())")
            assert [row["time"] for row in rows] == ["2016-06-22T14:00:00Z", "2016-06-23T11:00:00Z"]


@pytest.mark.parametrize(("size", "scheme"), [("desktop", "light"), ("phone", "dark")])
def test_the_page_explains_itself_and_has_the_log_and_the_report(
    browser, site, tmp_path, size, scheme
):
    time = NOON - timedelta(hours=2)
    cleaning = {"id": "0000000a", "kind": "cleaning", "instruments": ["camera"], "who": "<b>"}
    Logbook(tmp_path).add(Event(**cleaning, time=time, recorded=time, why="Pollen"))
    fault = (
        "Nothing since 2016-06-23T09:15:00Z. Calibration 20160622T190000Z: run `skyimagerd doctor`."
    )
    site.dashboard.publish_health(health_document(camera=fault))
    with opened(browser, site.url, size, "explained", color_scheme=scheme) as page:
        page.click("#show-clouds")
        for place, text in [
            ("#plus-minus", "95 % uncertainty"),
            ("#cloud-key", "Thick cloud"),
            ("#parts", "since 23 Jun 2016, 09:15. Calibration of 22 Jun 2016, 19:00: run"),
            ("#sensors", "CameraThe sky–in use3.6 %"),
            ("#log", "Cleaning: camera23 Jun 2016, 10:00, by <b>. Pollen"),
            ("#report", "From 22 June to 23 June"),
            ("#report", "report --start 2016-06 --end 2016-07"),
        ]:
            expect(page.locator(place)).to_contain_text(text)
        # 7.78 kWh/m² yesterday, and 4.0 so far today.
        ghi = float(page.inner_text("#month tr:nth-child(2) td:nth-child(2)"))
        assert ghi == pytest.approx(11.8, abs=0.15)
        assert_plainly_written(page)
        texts = page.locator(".pill:visible, #flags li, .muted:visible, th, code")
        assert min(texts.evaluate_all(CONTRASTS)) >= 4.5
