import json
import os
import re
import shlex
import signal
import subprocess

import numpy as np
import psutil
import pytest
from playwright.sync_api import expect

from tests import needs
from tests.outputs.browser import SIZES, assert_plainly_written, opened
from tests.service.roof import http_get

ROW = re.compile(r"\d\d:\d\d:\d\d ")


def read_calibration_card(page):
    """The limits of each quantity in sunshine, under broken cloud and under thick cloud."""
    card = page.locator("#calibration")
    expect(card).to_contain_text("It was checked on 2 days in June")
    expect(card).to_contain_text("No check under thin or broken cloud yet")
    assert not re.search("smear|luminance|hybrid|RMSE|held-out", card.inner_text())
    assert_plainly_written(page)
    rows = [row.inner_text() for row in card.locator("tr:has(td)").all()]
    limits = {row[:3]: [*map(int, re.findall(r"\d+", row))] for row in rows}
    assert {name: len(each) for name, each in limits.items()} == {"GHI": 3, "DNI": 3, "DHI": 3}
    return limits


def test_the_demo_is_right_its_hints_work_and_it_leaves_nothing(tmp_path, browser):
    needs.program("mosquitto_sub"), needs.program("mbpoll")
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    port = needs.free_port()
    command = [needs.COMMAND, "demo", "--speed", "150", "--port", str(port)]
    with subprocess.Popen(command, cwd=tmp_path, env=environment, **pipes) as demo:
        try:
            text, rows = "", []
            while len(rows) < 12:
                text += (line := demo.stdout.readline())
                assert line, demo.stderr.read()
                if ROW.match(line):
                    rows.append([float(word) for word in line.split()[1:7]])
            sockets = psutil.Process(demo.pid).net_connections()
            assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}

            def follow(hint, *options):
                words = shlex.split(re.search(f"{hint} +(.*)", text)[1], comments=True)
                return subprocess.check_output([*words, *options], text=True, timeout=60)

            assert "skyimager/demo/reading {" in follow("Subscribe", "-C", "20")
            assert 100 < int(re.search(r"\[40072\]:\s+(\d+)", follow("Poll", "-1"))[1]) < 1300
            assert f"http://127.0.0.1:{port}/" in text
            latest = json.loads(http_get(port, "/api/latest")[1])
            assert latest["calibration"] == "demo"
            assert None not in (latest[f"sensor_{n}"] for n in ("ghi", "dni", "gti", "module"))
            days = json.loads(http_get(port, "/api/days?count=3")[1])
            assert [day["coverage"]["ghi"] > 0.9 for day in days] == [True] * 3
            health = json.loads(http_get(port, "/api/health")[1])
            assert "held-out" in health["parts"]["calibration"]["accuracy"][0]
            for size in SIZES:
                with opened(browser, f"http://127.0.0.1:{port}", size, "demo") as page:
                    card = read_calibration_card(page)
            own = json.loads(http_get(port, "/api/readings?start=2025-06-21")[1])
            taken = needs.skyimagerd("demo", "--port", port)
            assert taken.returncode == 2 and f"port {port} cannot be used" in taken.stderr
            demo.send_signal(signal.SIGINT)
            _, log = demo.communicate(timeout=60)
        finally:
            demo.kill()
    assert demo.returncode == 0 and "Traceback" not in log
    assert list(tmp_path.iterdir()) == []
    ours, truth = np.array(rows)[:, 0::2], np.array(rows)[:, 1::2]
    assert ours.mean(axis=0) == pytest.approx(truth.mean(axis=0), rel=0.08)
    # The morning's broken cloud is unlike both days of the fit, and the card's limit holds in it.
    errors = [abs(r["smear_ghi"] - r["reference_ghi"]) for r in own if r["smear_ghi"] is not None]
    assert len(errors) > 40 and np.quantile(errors, 0.95) < card["GHI"][1] < 100


@pytest.mark.long
def test_cycles_ends_the_demo(tmp_path):
    result = needs.skyimagerd("demo", "--cycles", "3", "--speed", "1000", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert len(ROW.findall(result.stdout)) == 3
