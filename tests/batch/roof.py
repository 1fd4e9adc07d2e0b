"""A small simulated station on disk, for the tests of the batch commands."""

import csv
import math
import shutil
from dataclasses import dataclass
from pathlib import Path

import yaml

from skyimagerd.batch.inputs import open_inputs
from skyimagerd.batch.progress import Progress
from skyimagerd.config import load_config
from skyimagerd.storage.calibrations import CalibrationCatalogue
from tests.campaign import Campaign
from tests.forked import skyimagerd

CAMERA = {"camera": "ccd-tilted", "width": 384}
FIT_DAYS = Campaign(days=(21, 22), weather=("overcast", "clear"), cadence_s=720, **CAMERA)
# An earlier day: a calibration must serve those too.
OTHER_DAY = Campaign(days=(15,), weather=("broken",), cadence_s=60, hours=(9, 10.2), **CAMERA)


@dataclass(frozen=True)
class Roof:
    """A folder with config.yaml, in which commands run."""

    folder: Path

    @classmethod
    def new(cls, folder, state_from=None, **sections):
        folder.mkdir(exist_ok=True)
        (folder / "config.yaml").write_text(yaml.safe_dump(FIT_DAYS.settings() | sections))
        if state_from:
            shutil.copytree(state_from.folder / "state", folder / "state")
        return cls(folder)

    @property
    def config(self):
        return load_config(self.folder / "config.yaml")

    @property
    def catalogue(self):
        return CalibrationCatalogue(self.config)

    def inputs(self, folder=None, reference=None, start=None, end=None):
        return open_inputs(self.config, folder, reference, start, end)

    def run(self, *arguments, status=0):
        result = skyimagerd(*arguments, "-c", "config.yaml", cwd=self.folder)
        assert result.returncode == status, result.stderr
        assert "Traceback" not in result.stderr
        return result


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def linked(images, folder, keep=lambda name: True):
    """A folder of links to some of the images."""
    folder.mkdir()
    for path in images.iterdir():
        if keep(path.name):
            (folder / path.name).symlink_to(path)
    return folder


class Interrupter(Progress):
    """Presses Ctrl-C once `steps` are done, and remembers where each stage began."""

    def __init__(self, steps=math.inf):
        self.left, self.began_at = steps, []

    def stage(self, title, total=None, done=0):
        if total:
            self.began_at.append(done)

    def advance(self, steps=1):
        self.left -= steps
        if self.left <= 0:
            raise KeyboardInterrupt
