"""Several files, folders, archives, workbooks and networks' formats."""

import gzip
import zipfile
from datetime import timedelta

import numpy as np
import openpyxl
import pandas as pd
import pytest
from structlog.testing import capture_logs

from skyimagerd.config.files import FilesConfig
from skyimagerd.errors import InputError
from skyimagerd.formats.stations import read_station_file, sources
from tests.forked import skyimagerd
from tests.formats.stations.days import DAY, SITE, assert_is, lines

UTC = FilesConfig(timezone="UTC")
MORNING, EVENING = DAY[:72], DAY[72:]


def plain(light, header="time,ghi", row=lambda t, g, n, d: f"{t:%F %R},{g}"):
    return lines(header, row, light)


def saved(folder, **texts):
    folder.mkdir(exist_ok=True)
    for name, text in texts.items():
        (folder / name).write_text(text)
    return [folder / name for name in texts]


def test_files_and_folders_on_the_command_line(tmp_path):
    saved(tmp_path / "days", a=plain(MORNING[:40]), b=plain(MORNING[30:]), README="Cleaned daily.")
    saved(tmp_path, c=plain(EVENING))
    done = skyimagerd("reference", "c", "days", "--timezone", "UTC", cwd=tmp_path)
    assert done.stdout == plain(DAY, "time,ghi,dni,dhi", lambda t, g, n, d: f"{t:%FT%TZ},{g},,")
    assert "left out days/README" in done.stderr


def test_components_in_files_of_their_own(tmp_path):
    dni = plain(DAY, "time,dni", lambda t, g, n, d: f"{t:%F %R},{n}")
    assert_is(read_station_file(saved(tmp_path, a=plain(DAY), b=dni), UTC), "ghi dni")


def test_shadings_noted_in_a_second_file(tmp_path):
    paths = saved(tmp_path, a=plain(DAY), b="time,ghi,dhi\n2024-06-21 12:00,,95\n")
    noon = read_station_file(paths, UTC).at(DAY.index[72])
    assert (noon.ghi, noon.dhi) == (None, 95)


def test_each_file_keeps_the_meaning_of_its_stamps(tmp_path):
    paths = saved(tmp_path, a=plain(MORNING, "start time,ghi"), b=plain(EVENING, "end time,ghi"))
    series, half = read_station_file(paths, UTC), timedelta(minutes=5)
    assert series.at(DAY.index[50] + half).ghi == DAY["ghi"].iloc[50]
    assert series.at(DAY.index[90] - half).ghi == DAY["ghi"].iloc[90]


def test_files_that_contradict_each_other(tmp_path):
    with pytest.raises(InputError, match=r"/a and .*/b give different values"):
        read_station_file(saved(tmp_path, a=plain(DAY), b=plain(DAY * 0.9)), UTC)


def test_one_daily_file_settles_the_dates_of_the_others(tmp_path):
    saved(tmp_path, a="time,ghi\n06/02/2024 12:00,1\n", b="time,ghi\n06/13/2024 12:00,2\n")
    assert list(read_station_file(tmp_path, UTC).frame.index.day) == [2, 13]


@pytest.mark.parametrize(
    "second",
    [
        "Roof, 2nd export\n" + plain(EVENING),
        plain(EVENING, "time,dhi,ghi", lambda t, g, n, d: f"{t:%F %R},,{g}"),
        plain(EVENING, "time,ghi\n,kW/m2", lambda t, g, n, d: f"{t:%F %R},{g / 1000:.4f}"),
        plain(EVENING.tz_convert("+02:00"), "Time zone: UTC+2\ntime,ghi"),
    ],
    ids=["same", "columns", "unit", "zone"],
)
@pytest.mark.parametrize("block_bytes", [700, 2**22])
def test_files_joined_end_to_end(read, monkeypatch, second, block_bytes):
    monkeypatch.setattr(sources, "_BLOCK_BYTES", block_bytes)
    assert_is(read(plain(MORNING) + second, timezone="UTC"))


def test_a_zip_of_files(tmp_path):
    with zipfile.ZipFile(tmp_path / "all.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("june/a.csv", plain(MORNING))
        archive.writestr("june/b.csv.gz", gzip.compress(plain(EVENING).encode()))
        archive.writestr("__MACOSX/june/._a.csv", b"\0\5")
    assert_is(read_station_file(tmp_path / "all.zip", UTC))


def test_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes on the roof station"])
    whole, apart = book.create_sheet("Morning"), book.create_sheet("Evening")
    whole.append(["Time", "GHI (kW/m²)"])
    apart.append(["Date", "Time", "GHI"])
    for time, ghi in DAY["ghi"].tz_localize(None).items():
        if time.hour < 12:
            whole.append([time, ghi / 1000])
        else:
            apart.append([time.date(), time.time(), ghi])
    book.save(tmp_path / "log.xlsx")
    assert_is(read_station_file(tmp_path / "log.xlsx", UTC, SITE))


def test_only_the_days_that_are_needed_are_kept(tmp_path):
    times = pd.date_range("2024-01-01", "2024-12-31", freq="6h", tz="UTC")
    (path,) = saved(tmp_path, a="time,ghi\n" + "".join(f"{t:%d/%m/%Y %R},0\n" for t in times))
    day = pd.Timestamp("2024-06-05", tz="UTC")
    kept = read_station_file(path, UTC, start=day, end=day).frame.index
    assert day in kept
    assert kept[-1] - kept[0] < timedelta(days=8)
    assert len(read_station_file(path, UTC, start=day + timedelta(999)).frame) == len(times)


def test_too_many_lines_are_refused_unread(read):
    with pytest.raises(InputError, match="limit of 12,000,000 lines"):
        read(gzip.compress(b"time,ghi\n" + b"1\n" * sources.MAX_LINES, 1))


def noaa(place, cells):
    def row(t, *light):
        time = f" {t.year} {t.day_of_year:3} {t.month:2} {t.day:2} {t.hour:2} {t.minute:2}"
        return time + "  0.000  45.00" + cells(*light)

    return lambda light: lines(f" Somewhere\n   46.81    6.94  491 {place} version 1", row, light)


def bsrn(light):
    head = f"*U0001\n 99 {light.index[0].month:2} 2024  1\n*U0004\n -1 -1 -1\n 13  4\nStation\n"
    head += f"{'X':40}\n{'X':40}\n 136.815 186.944  491 XXXXX\n -1 -1 -1\n   0  0  -1 -1\n*U0100"
    return lines(
        head,
        lambda t, g, n, d: (
            f" {t.day:2} {t.hour * 60 + t.minute:4}   {g:4.0f}   0.1    0    0"
            f"   {n:4.0f}   0.0    0    0\n"
            f"           {d:4.0f}   0.1    0    0    300   0.0    0    0     15.0  60.0  960"
        ),
        light,
    )


def uscrn(light):
    rest = "0    14.4 C 0    60 0 -99.000 -9999.0  1100 0   0.78 0"
    return lines(
        "",
        lambda t, g, n, d: (
            f"54321 {t:%Y%m%d %H%M} 20240621 0100      3    6.94   46.82    15.0     0.0"
            f" {g:6.0f} {rest}"
        ),
        light,
    )[1:]


def srml(light):
    def row(t, g, n, d):
        local = t.tz_convert("-08:00")
        minutes = local.hour * 60 + local.minute + 10
        return (
            f"{local.day_of_year}\t{minutes // 60 * 100 + minutes % 60}\t{g}\t12\t{n}\t12\t{d}\t12"
        )

    return lines("94255\t2024\t1000\t0\t2010\t0\t3000\t0", row, light)


NETWORKS = {
    "BSRN": bsrn,
    "SURFRAD": noaa("m", lambda g, n, d: f" {g} 0 9.0 0 {n} 0 {d} 0" + " 10.0 0" * 16),
    "SOLRAD": noaa(
        "1", lambda *light: "".join(f"{v:8.1f} 0" for v in (*light, 5, 5)) + "     0.382" * 4
    ),
    "USCRN": uscrn,
    "SRML": srml,
}


@pytest.mark.parametrize("network", NETWORKS)
def test_a_networks_files_joined(read, network):
    july = (DAY * 0.5).set_axis(DAY.index + timedelta(30))
    zone = {"timezone": "America/Los_Angeles"} if network == "SRML" else {}
    with capture_logs() as logs:
        series = read(NETWORKS[network](DAY) + NETWORKS[network](july), SITE, **zone)
    assert_is(series, "ghi" if network == "USCRN" else "ghi dni dhi", pd.concat([DAY, july]))
    assert logs == []


def test_a_number_does_not_depend_on_the_block_that_it_is_in(read, monkeypatch):
    monkeypatch.setattr(sources, "_BLOCK_BYTES", 300)
    light = DAY.assign(ghi=np.round(DAY["ghi"] * 1.3))
    assert_is(read(plain(light, row=lambda t, g, n, d: f'{t:%FT%RZ},"{g:,.0f}"')), light=light)
