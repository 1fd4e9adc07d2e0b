"""The dashboard in headless Chromium."""

from dataclasses import replace

import numpy as np
import pandas as pd
from playwright.sync_api import expect

from skyimagerd.forecast.cloud_map import CloudMap
from skyimagerd.records import Flag, Forecast, Irradiance, Lens, Nowcast, PlaneIrradiance, SkyClass
from tests.outputs.browser import AT_BOTH_WIDTHS, opened
from tests.outputs.dashboard import serving
from tests.outputs.helpers import health_document
from tests.storage.cycles import NOON, STATION, observation, reading

MARKUP = '<img src=x onerror="document.title=1"><script>alert(1)</script>&amp;' + "W" * 90
SECTIONS = {
    "cadence_s": 600,
    "camera": {"kind": "simulated"},
    "planes": [{"name": "south30", "tilt": 30, "azimuth": 180}],
    "pyranometer": {"model": "hukseflux-sr20", "host": "127.0.0.1"},
    "horizon": [[0, 3], [90, 3], [120, 14], [150, 3]],
}
NOW = reading(
    method="smear",
    flags=frozenset({Flag.EXTRAPOLATED}),
    reference_ghi=808.2,
    uncertainty=Irradiance(31, 52, 9),
    planes={"south30": PlaneIrradiance(930.6, 800.0, 120.0, 10.6)},
    sky_class=SkyClass.THIN_CLOUDS,
    sun_elevation=66.0,
    cloud_cover=0.25,
    nowcast=Nowcast({5: Forecast(700.0, 500.0, 820.0, 610.0)}, "down", 4),
)


def run_for_two_days(site):
    """500 W/m² from 04:00 to 20:00 yesterday; today the same so far, but for a gap at 08:00."""
    for hours in np.r_[-32 : -16 : 1 / 6, -8 : -4 : 1 / 6, -3 : 0 : 1 / 6]:
        site.store.add(reading(round(3600 * hours), ghi=500, reference_ghi=505))
    site.dashboard.publish(NOW.flat() | {"camera_soiling_ratio": 0.964})
    health = health_document(mqtt="The broker is down.")
    waiting = {
        "id": "june",
        "missing": ["No overcast period yet."],
    }
    health["parts"]["calibration"] = {"ok": True, "detail": "It is in force."} | waiting
    site.dashboard.publish_health(health)
    classes = np.arange(256, dtype=np.uint8).reshape(16, 16) // 64
    clouds = CloudMap(NOON, classes, {5: (700.0, 1200.0)}, from_deg=265.0)
    lens = Lens(centre=(1024, 1024), radius_px=900)
    site.dashboard.show(observation(detail=True), lens, clouds)


@AT_BOTH_WIDTHS
def test_a_working_station(browser, tmp_path, size):
    with serving(tmp_path, **SECTIONS) as site:
        run_for_two_days(site)
        with opened(browser, site.url, size, "working") as page:
            expect(page.locator(".tile .value")).to_have_text(["812", "790", "102", "931", "808"])
            for place, text in [
                ("#place", "12:00 UTC"),
                ("#flags", "outside the range that was calibrated"),
                ("#verdict", "Check: MQTT"),
                ("#parts", "The broker is down."),
                ("#calibration", "No overcast period yet."),
                ("#quality", NOW.flat()["quality"]),
                ("#sky-facts", "SunlightThrough thin cloudCloud cover25 %"),
                ("#sensors", "3.6 %PyranometerGHI808.2 W/m²in usenot known"),
                ("#forecasts", "5 min700500–820610"),
                ("#ramp", "Sharp fall in 4 min"),
                ("#sky-caption", "Cloud from W"),
                ("#day-title", "23 June"),
                ("#legend", "GHI≈ 4.0"),
            ]:
                expect(page.locator(place)).to_contain_text(text)
            assert page.locator('.curve[data-name="ghi"]').get_attribute("d").count("M") == 2
            expect(page.locator("#picture .sun, #picture .mask")).to_have_count(2)
            page.click("#zoom")
            expect(page.locator("#chart")).to_contain_text("11:30")
            page.click("#show-clouds")
            expect(page.locator("#picture image")).to_have_count(2)
            expect(page.locator("#picture svg")).to_have_css("opacity", "1")

            page.click('#bars [data-date="2016-06-22"]')
            expect(page.locator("#legend")).to_contain_text("GHI7.78 kWh/m²")
            with page.expect_download() as download:
                page.click("#download")
            assert download.value.suggested_filename == "roof-2016-06-22.csv"
            assert list(pd.read_csv(download.value.path()).ghi) == [500] * 96
            page.hover("#chart")
            expect(page.locator("#legend")).to_contain_text("GHI500 W/m²")


def test_each_sensor_has_a_row_with_its_unit_and_its_verdict(browser, tmp_path):
    bus = {"model": "imt-si-rs485", "host": "127.0.0.1"}
    sensors = [
        bus | {"name": "cell", "measures": "ghi"},
        bus | {"name": "module", "measures": "temperature"},
    ]
    with serving(tmp_path, sensors=sensors) as site:
        cell = {"sensor_cell": 702.4, "sensor_cell_soiling_ratio": 0.871}
        verdicts = {"sensor_cell_quality": "suspect", "sensor_module_quality": "missing"}
        site.dashboard.publish(reading().flat() | cell | verdicts)
        with opened(browser, site.url, "phone", "sensors") as page:
            expect(page.locator("#sensors tr:has(td)")).to_have_text(
                ["cellGHI702.4 W/m²suspect12.9 %", "moduleTemperature– °Cmissing–"]
            )


@AT_BOTH_WIDTHS
def test_no_data_and_a_name_full_of_markup(browser, tmp_path, size):
    with (
        serving(tmp_path, station=STATION | {"name": MARKUP}) as site,
        opened(browser, site.url, size, "empty", color_scheme="dark") as page,
    ):
        expect(page.locator("#chart")).to_contain_text("No values on this day")
        expect(page.locator("#bars button").first).to_be_visible()
        expect(page.locator("#freshness")).to_have_text("No reading yet")
        expect(page.locator(".tile .value")).to_have_text(["–"] * 3)
        assert (page.text_content("h1"), page.title()) == (MARKUP, f"{MARKUP} · skyimagerd")
        site.dashboard.publish_health(health_document(camera=MARKUP))
        site.dashboard.show(replace(observation(detail=True), kind="colour"), None)
        expect(page.locator("#parts")).to_contain_text(MARKUP)
        assert page.locator("h1 *, main img, body script").count() == 0
        assert not {"NaN", "null", "undefined", "Infinity"} & set(page.inner_text("body").split())


def test_values_leave_the_page_when_they_are_stale_or_the_daemon_is_gone(browser, tmp_path):
    login = {"http_credentials": {"username": "", "password": "sesame"}}
    with serving(tmp_path, {"password": "sesame"}, **SECTIONS) as site:
        run_for_two_days(site)
        with opened(browser, site.url, "desktop", "gone", **login) as page:
            ghi, freshness = page.locator("#tile-ghi .value"), page.locator("#freshness")
            expect(ghi).to_have_text("812")
            site.clock.seconds = 2400
            expect(freshness).to_have_text("Stale · last reading 40 min ago")
            expect(ghi).to_have_text("–")
            expect(page.locator("#picture")).to_have_class("old")
            site.dashboard.publish(reading(2400).flat())
            expect(ghi).to_have_text("812")
            site.dashboard.stop()
            expect(freshness).to_have_text("No contact with the station")
            expect(ghi).to_have_text("–")
            expect(page.locator("#verdict")).to_be_hidden()
