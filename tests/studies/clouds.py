"""The cloud mask's figures, from the installed command on real cameras."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd

from tests.clouds.cameras import TSI, configure, labelled, processed, run, scores
from tests.needs import shared_data

STANFORD, ALMERIA = (37.4241, -122.1742), (37.0916, -2.3636)


def wsiseg(work):
    for half in (0, 1):
        folder = work / f"wsiseg{half}"
        print(
            f"WSISEG, half {half}:",
            scores(folder, labelled(folder, half)).mean().round(3).to_dict(),
        )


def describe(name, readings):
    cover = readings["cloud_cover"][readings["sun_elevation"] > 2.5]
    print(
        f"{name:44} mean {cover.mean():.3f}, most {cover.max():.2f}, null {cover.isna().mean():.0%}"
    )


def tsi(work):
    folder, pictures = work / "tsi", shared_data("other-cameras/mirror-tsi/images")
    own = pd.read_csv(pictures.parent / "cover.csv", index_col="time")["cloud_cover"]
    configure(folder, TSI)
    for name in ("no calibration", "calibrated"):
        readings, _ = processed(folder, pictures)
        describe(f"TSI, {name}", readings)
        print(
            f"  from its own {own.mean():.3f} by {(readings['cloud_cover'] - own).abs().mean():.3f}"
        )
        if name != "calibrated":
            print(" ", re.search("the lens fits.*", run(folder, "calibrate", pictures))[0])


def clear_days(work):
    configure(work / "almeria", ALMERIA, files={"timezone": "+01:00"})
    describe("Almería", processed(work / "almeria", shared_data("almeria/images"))[0])
    days = sorted(shared_data("stanford-days/sunny").iterdir())[1:]  # The first has a wrong clock.
    for day in days:
        folder = work / day.name
        configure(folder, STANFORD)
        describe(f"Stanford {day.name}, no calibration", processed(folder, day)[0])
        (folder / "others").mkdir()
        for other in set(days) - {day}:
            (folder / "others" / other.name).symlink_to(other)
        run(folder, "calibrate", "others")
        describe("  calibrated on the other days", processed(folder, day)[0])


if __name__ == "__main__":
    with TemporaryDirectory() as work:
        for part in (wsiseg, tsi, clear_days):
            part(Path(work))
