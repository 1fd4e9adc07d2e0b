import pandas as pd
import pvlib
import pytest

from skyimagerd.config.files import FilesConfig
from skyimagerd.config.site import StationConfig
from skyimagerd.errors import InputError
from skyimagerd.formats.stations import read_station_file

SITE = StationConfig(id="payerne", latitude=46.815, longitude=6.944, altitude=491)
AUTUMN = pd.date_range("2019-10-26 23:00Z", "2019-10-27 03:00Z", freq="10min")


def table(times, spelling="%Y-%m-%d %H:%M", zone="+01:00", ghi=None):
    ghi = range(len(times)) if ghi is None else ghi
    stamps = times.tz_convert(zone).strftime(spelling)
    return "time,ghi\n" + "".join(f"{t},{value}\n" for t, value in zip(stamps, ghi, strict=True))


def clear_day(day):
    times = pd.date_range(f"{day} 00:00+01:00", periods=144, freq="10min")
    return times, pvlib.location.Location(46.815, 6.944, altitude=491).get_clearsky(times)["ghi"]


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"])
def test_rows_that_run_through_midnight_settle_the_date_order(read, spelling):
    times = pd.date_range("2019-02-03 20:00Z", periods=12, freq="1h")
    assert list(read(table(times, spelling)).frame.index) == list(times)


def test_the_first_of_each_month_is_not_taken_for_days_running(read):
    times = pd.to_datetime([f"2019-0{m}-01 {h}:00Z" for m in (1, 2, 3) for h in (11, 12, 13)])
    content = table(times, "%d/%m/%Y %H:%M")
    with pytest.raises(InputError, match=r"line 5: .*01 February 2019 or 02 January.*date_order"):
        read(content)
    assert list(read(content, date_order="day_first").frame.index) == list(times)


@pytest.mark.parametrize("day", ["2019-01-06", "2019-06-01"])
def test_the_length_of_the_day_settles_the_date_order(read, day):
    times, ghi = clear_day(day)
    assert read(table(times, "%d/%m/%Y %H:%M", ghi=ghi), SITE).frame.index[0] == times[0]


def test_days_of_like_length_settle_nothing(read):
    times, ghi = clear_day("2019-06-07")
    with pytest.raises(InputError, match="date_order"):
        read(table(times, "%d/%m/%Y %H:%M", ghi=ghi), SITE)


def test_midnight_as_24_or_left_out(read):
    series = read("time,ghi\n2019-10-14 23:59,1\n2019-10-14 24:00,2\n2019-10-16,3\n")
    assert list(series.frame.index.strftime("%d %H:%M")) == ["14 22:59", "14 23:00", "15 23:00"]


@pytest.mark.parametrize("step", [1, -1])
def test_the_autumn_hour_twice_in_order(read, step):
    content = table(AUTUMN[::step], zone="Europe/Zurich", ghi=range(25)[::step])
    ghi = read(content, timezone="Europe/Zurich").frame["ghi"]
    assert ghi.to_dict() == dict(zip(AUTUMN, range(25), strict=True))


@pytest.mark.parametrize(("which", "times"), [("first", AUTUMN[:9]), ("second", AUTUMN[14:])])
def test_the_autumn_hour_once(read, which, times):
    content = table(times, zone="Europe/Zurich")
    with pytest.raises(InputError, match=r"line \d: .*files\.repeated_hour"):
        read(content, timezone="Europe/Zurich")
    series = read(content, timezone="Europe/Zurich", repeated_hour=which)
    assert list(series.frame.index) == list(times)


@pytest.mark.parametrize("ghi", [None, [0] * 25])
def test_summer_time_read_with_a_fixed_offset(read, ghi):
    with pytest.raises(InputError, match=r"line 14: .*line 8 .*files\.timezone"):
        read(table(AUTUMN, zone="Europe/Zurich", ghi=ghi))


def test_winter_time_read_with_a_named_zone(read):
    spring = pd.date_range("2019-03-31 00:00Z", periods=12, freq="10min")
    with pytest.raises(InputError, match=r"line 8: .*does not exist.*files\.timezone"):
        read(table(spring), timezone="Europe/Zurich")


def test_two_values_for_one_time_are_both_left_out(read):
    times = AUTUMN.insert(3, AUTUMN[3])
    assert list(read(table(times)).frame.index) == list(AUTUMN.delete(3))


@pytest.mark.parametrize(("zone", "cause"), [("UTC", "1 h earlier"), ("+08:00", "7 h later")])
def test_daylight_refutes_a_wrong_zone(read, zone, cause):
    times, ghi = clear_day("2019-04-20")
    assert read(table(times, ghi=ghi), SITE).frame.index[0] == times[0]
    with pytest.raises(InputError, match=rf"{cause}.*files\.timezone: .\+01:00"):
        read(table(times, ghi=ghi), SITE, timezone=zone)


def test_daylight_refutes_the_files_own_zone(read):
    times, ghi = clear_day("2019-04-20")
    content = table(times, "%Y-%m-%dT%H:%MZ", ghi=ghi)
    assert read(content, SITE, timezone="+01:00").frame.index[0] == times[0]
    with pytest.raises(InputError, match="1 h earlier"):
        read(content, SITE, timezone="UTC")


def test_daylight_shows_summer_time_in_the_summer_months_alone(read):
    days = [clear_day(f"2019-{month:02}-15") for month in (1, 2, 6, 7)]
    times, ghi = days[0][0].append([d[0] for d in days[1:]]), pd.concat(d[1] for d in days)
    content = table(times, zone="Europe/Zurich", ghi=ghi)
    with pytest.raises(InputError, match=r"in June .*1 h earlier.*summer time"):
        read(content, SITE)
    assert list(read(content, SITE, timezone="Europe/Zurich").frame.index) == list(times)


def test_twelve_hours_without_am_or_pm(read):
    times = pd.date_range("2019-04-20 07:00Z", periods=50, freq="10min")
    with pytest.raises(InputError, match=r"line 32: .*AM or PM"):
        read(table(times, "%Y-%m-%d %I:%M"))


def test_a_date_and_a_clock_in_different_zones(read):
    times = pd.date_range("2019-04-20 00:00Z", periods=300, freq="10min")
    rows = "".join(f"{t.tz_convert('-07:00'):%Y-%m-%d},{t:%H:%M},1\n" for t in times)
    with pytest.raises(InputError, match="different zones"):
        read("Date,Time (UTC),ghi\n" + rows)


def test_periods_are_not_zones(read):
    rows = "".join(f"2019-04-20,{hour:02}:00-{hour + 1:02}:00,500\n" for hour in range(5, 13))
    with pytest.raises(InputError, match="ends of periods"):
        read("Date,Time,ghi\n" + rows)


def test_a_zone_of_several_meanings(read):
    content = "time,tz,ghi\n2019-04-20 12:00,IST,5\n"
    with pytest.raises(InputError, match=r"'IST'.*files\.timezone"):
        read(content, timezone="UTC")
    assert read(content, timezone="Asia/Kolkata").frame.index[0] == pd.Timestamp(
        "2019-04-20 06:30Z"
    )


def test_dates_far_ahead(read):
    with pytest.raises(InputError, match="over a year ahead"):
        read("time,ghi\n2145-04-20 12:00,5\n")


def test_a_short_year_may_come_first(read):
    times = pd.date_range("2024-06-21 10:00Z", periods=3, freq="10min")
    with pytest.raises(InputError, match=r"24 June 2021 or 21 June 2024.*date_order"):
        read(table(times, "%y/%m/%d %H:%M"))
    times = times.append(times + pd.Timedelta(days=1))
    for spelling in ("%y/%m/%d %H:%M", "%d/%m/%y %H:%M", "%y.%m.%d %H:%M"):
        assert list(read(table(times, spelling)).frame.index) == list(times)


@pytest.mark.parametrize(
    ("written", "time_format"),
    [
        ("%Y%m%d%H:%M", None),
        ("%Hh%M le %d~%m~%y", None),
        ("%j/%Y,%H%M", "%j/%Y %H%M"),
        ("%d%b%Y:%I.%M%p%z", None),
    ],
)
def test_any_spelling_can_be_given(read, written, time_format):
    times = pd.date_range("2019-02-03 20:00Z", periods=12, freq="1h")
    content = table(times, written).replace("time,", "time," * (1 + written.count(",")), 1)
    assert list(read(content, time_format=time_format or written).frame.index) == list(times)


def test_a_given_spelling_may_have_hour_24_and_is_asked_for_when_it_is_needed(read):
    content = "when,ghi\n" + "".join(f"03_02_19_at_{hour},0\n" for hour in (22, 23, 24))
    with pytest.raises(InputError, match="time_format"):
        read(content)
    last = read(content, time_format="%d_%m_%y_at_%H").frame.index[-1]
    assert last == pd.Timestamp("2019-02-04 00:00+01:00")


@pytest.mark.parametrize("time_format", ["%H:%M", "%Y-%m-%d", "yyyy-mm-dd", "%Y%m%d%H%H", "%Q"])
def test_a_spelling_that_cannot_give_a_time_is_refused(read, time_format):
    with pytest.raises(ValueError, match="as strptime does"):
        read("", time_format=time_format)


@pytest.mark.parametrize("zone", ["+10:00", "-08:00", "+13:00", "+05:30"])
@pytest.mark.parametrize(
    "header",
    ["Date,Time,Time UTC", "Local date,Time UTC,Local time", "Date UTC,Time,Time UTC"],
)
def test_a_date_is_joined_with_the_time_of_its_own_zone(read, header, zone):
    # Hours in which the two zones have different dates, and neither has its midnight.
    start = "2019-02-13 17:00" if zone[0] == "-" else "2019-02-13 03:00"
    times = pd.date_range(start + zone, periods=12, freq="10min")
    columns = [
        (times.tz_convert("UTC") if "UTC" in name else times).strftime(
            "%Y-%m-%d" if "date" in name.lower() else "%H:%M"
        )
        for name in header.split(",")
    ]
    rows = "".join(f"{','.join(cells)},0\n" for cells in zip(*columns, strict=True))
    assert list(read(f"{header},GHI\n{rows}").frame.index) == list(times)


@pytest.mark.parametrize(("header", "hours"), [("Local date,Time UTC", 1), ("Date,Time UTC", 8)])
def test_a_local_date_with_only_a_time_in_utc_is_refused(read, header, hours):
    times = pd.date_range("2019-02-13 07:00+10:00", periods=6 * hours, freq="10min")
    rows = "".join(f"{time:%Y-%m-%d},{time.tz_convert('UTC'):%H:%M},0\n" for time in times)
    with pytest.raises(InputError, match="different zones"):
        read(f"{header},GHI\n{rows}")


def test_a_daily_file_may_have_its_date_in_its_name_alone(tmp_path):
    path, files = tmp_path / "log_2019-06-01.csv", FilesConfig(timezone="+01:00")
    times, ghi = clear_day("2019-06-01")
    path.write_text(table(times, "%H:%M", ghi=ghi))
    assert list(read_station_file(path, files, SITE).frame.index) == list(times)
    path.write_text(table(times.append(times[:80]), "%H:%M"))
    with pytest.raises(InputError, match="starts again"):
        read_station_file(path, files)


@pytest.mark.parametrize(
    ("zone", "hour"), [(None, 20), ("UTC", 20), ("-07:00", 19), ("America/Boise", 19)]
)
def test_an_srml_file_is_in_the_standard_time_that_the_user_gives(tmp_path, zone, hour):
    (path := tmp_path / "XXRF2406.txt").write_text(
        "94999\t2024\t1000\t0\n" + "".join(f"173\t{1205 + 5 * n}\t900\t11\n" for n in range(5))
    )
    series = read_station_file(path, FilesConfig(**{"timezone": zone} if zone else {}))
    assert series.frame.index[0] == pd.Timestamp(f"2024-06-21 {hour}:00Z")


@pytest.mark.parametrize("other", ["High Solar Rad", "Solar Rad Low", "Radiacion maxima"])
def test_an_intervals_extreme_does_not_compete_with_its_mean(read, other):
    times, ghi = clear_day("2019-06-01")
    content = table(times, ghi=[f"{1.1 * each:.0f},{each:.0f}" for each in ghi])
    series = read(content.replace("ghi", f"{other},Solar Rad"))
    assert series.frame["ghi"].max() == round(ghi.max())


@pytest.mark.parametrize("separator", ",; \t")
def test_too_many_columns_are_refused_before_the_header_is_studied(read, separator, monkeypatch):
    monkeypatch.delattr("skyimagerd.formats.stations.table.read_header")
    with pytest.raises(InputError, match="limit of 5000 columns"):
        read(10 * (separator.join(100_000 * ["1"]) + "\n"))
