import logging
import os
import subprocess
import sys

import pytest
import structlog

from skyimagerd.logs import Damper, configure_logging


def passes(damper, **event):
    try:
        return damper(None, "warning", event)
    except structlog.DropEvent:
        return None


@pytest.fixture
def service_log():
    handlers = logging.root.handlers[:]
    configure_logging(service=True)
    yield structlog.get_logger()
    structlog.reset_defaults()
    logging.captureWarnings(False)
    logging.root.handlers[:] = handlers


def test_a_fault_each_second_for_a_day_takes_thirty_lines_and_is_counted():
    now = 0
    damper = Damper(ignore_numbers=True, now=lambda: now)
    lines = {}
    for now in range(86_400):
        if line := passes(damper, event="read failed", attempt=now):
            lines[now] = line
    assert list(lines)[:4] == [0, 60, 180, 420]
    assert len(lines) <= 30
    assert sum(1 + line.get("repeats", 0) for line in lines.values()) == max(lines) + 1


def test_a_batch_job_names_every_file():
    damper = Damper(ignore_numbers=False)
    assert all(passes(damper, event="skipped", file=f"{n}.jpg") for n in range(2000))
    assert not passes(damper, event="skipped", file="1999.jpg")


def test_a_value_cannot_forge_a_line(service_log, capsys):
    service_log.warning("skipped", file="a\n2026 error forged\x1b[2J")
    out, err = capsys.readouterr()
    assert out == ""
    assert err.count("\n") == 1 and "\x1b" not in err


def test_libraries_are_damped_too(service_log, capsys):
    for attempt in range(5):
        logging.getLogger("somelibrary").error("no answer to request %d", attempt)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.endswith("no answer to request 0 library=somelibrary")


def test_the_journal_gets_a_priority_and_no_time(tmp_path):
    script = (
        "import skyimagerd.logs as l; l.configure_logging(); l.structlog.get_logger().error('x')"
    )
    with (tmp_path / "journal").open("w") as journal:
        stream = os.fstat(journal.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
        subprocess.run([sys.executable, "-c", script], stderr=journal, env=environment, check=True)
    assert (tmp_path / "journal").read_text() == "<3>x\n"
