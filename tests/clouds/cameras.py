"""Runs the installed command on real cameras, for the tests and the study."""

import json
from datetime import UTC, datetime, timedelta

import cv2
import numpy as np
import pandas as pd

from tests.forked import skyimagerd
from tests.needs import shared_data

TSI, GOLD_TREE, ALPNACH = (36.605, -97.485), (35.32, -120.69), (46.94, 8.28)


def configure(folder, site, **sections):
    folder.mkdir(exist_ok=True)
    station = {"id": "real", "latitude": site[0], "longitude": site[1]}
    (folder / "config.yaml").write_text(json.dumps({"station": station} | sections))


def run(folder, *words):
    done = skyimagerd(*words, "--workers", 1, cwd=folder)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def processed(folder, pictures, *options):
    """The readings, and what the command said."""
    said = run(folder, "process", pictures, "-o", "out.csv", *options)
    return pd.read_csv(folder / "out.csv", index_col="time"), said


def labelled(folder, half):
    """The pictures of one half of WSISEG, under invented times, each with its label.

    Half 0 chose the thresholds. docs/accuracy.md tells what half 1 had a say in.
    """
    (folder / "pictures").mkdir(parents=True)
    start, pairs = datetime(2020, 6, 1, 9, tzinfo=UTC), {}
    paths = sorted(shared_data("other-cameras/cloud-masks/images").iterdir())[half::2]
    for number, path in enumerate(paths):
        stem = f"{start + timedelta(minutes=5 * number):%Y%m%dT%H%M%SZ}"
        (folder / "pictures" / f"{stem}.jpg").symlink_to(path)
        label = path.parents[1] / "masks" / f"{path.stem}.png"
        pairs[stem] = cv2.imread(str(path)), cv2.imread(str(label), cv2.IMREAD_GRAYSCALE)
    configure(folder, (40, 0))
    return pairs


def scores(folder, pairs):
    """A row for each picture. `right` is of the pixels that both call sky, `judged` their share."""
    readings, _ = processed(folder, "pictures", "--masks", "masks")
    rows = []
    for (stem, (_, label)), reading in zip(pairs.items(), readings.itertuples(), strict=True):
        mask = cv2.imread(str(folder / "masks" / f"{stem}.png"), cv2.IMREAD_UNCHANGED)
        error = reading.cloud_cover - np.mean(label[label > 0] == 255)
        both = (label > 0) & (mask > 0)
        rows.append(
            {
                "error": abs(error),
                "inside": abs(error) <= reading.cloud_cover_uncertainty,
                "bound": reading.cloud_cover_uncertainty,
                "right": np.mean(mask[both] == label[both]),
                "judged": both.sum() / np.sum(label > 0),
                "threshold": _right_by_threshold(pairs[stem][0][both], label[both]),
                "threshold_all": _right_by_threshold(pairs[stem][0][label > 0], label[label > 0]),
            }
        )
    table = pd.DataFrame(rows)
    # The baseline gets the threshold that suits these very pictures best.
    for name in ("threshold", "threshold_all"):
        right = np.stack(table[name])
        table[name] = right[:, right.mean(0).argmax()]
    return table


def _right_by_threshold(bgr, label):
    """The share of pixels that each of many thresholds on red over blue gets right."""
    ratio, steps = bgr[:, 2] / np.maximum(bgr[:, 0], 1), np.linspace(0.5, 1, 101)
    clear, cloud = (np.sort(ratio[label == value]) for value in (100, 255))
    return (clear.searchsorted(steps) + len(cloud) - cloud.searchsorted(steps)) / len(ratio)
