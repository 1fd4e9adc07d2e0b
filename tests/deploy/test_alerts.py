"""The shipped alert rules, under Prometheus's own promtool."""

import re
import subprocess

import yaml

from tests.needs import ROOT, program
from tests.service.roof import Roof

RULES = ROOT / "deploy/prometheus/skyimagerd.rules.yml"


def promtool(*arguments, **options):
    done = subprocess.run(
        [program("promtool"), *arguments], capture_output=True, text=True, **options
    )
    assert done.returncode == 0, done.stdout + done.stderr


def test_the_rules_fire_on_the_metrics_of_a_station_whose_pyranometer_is_silent(tmp_path):
    promtool("check", "rules", RULES)
    with Roof(tmp_path, camera=None).running() as roof:
        roof.sensor.fault = "refusing"
        roof.cycles(4)
        roof.health()
        text = roof.get("/metrics")[1].decode()
    promtool("check", "metrics", input=text)
    used = set(re.findall(r"skyimagerd_\w+", RULES.read_text()))
    assert used <= set(re.findall(r"# TYPE (\w+)", text))

    # In promtool's tests, time starts at 0.
    samples = re.findall(r"^(skyimagerd_\S+) (\S+)$", text, re.M)
    series = [
        {"series": name, "values": f"{0 if 'timestamp' in name else float(value):f}+0x60"}
        for name, value in samples
    ]

    def alert(name, summary, **labels):
        expected = {
            "exp_labels": labels | {"station": "roof"},
            "exp_annotations": {"summary": summary},
        }
        return {"eval_time": "40m", "alertname": name, "exp_alerts": [expected]}

    alerts = [
        alert(
            "StationPartFault",
            "roof has a fault in pyranometer; see its health.",
            part="pyranometer",
            severity="critical",
        ),
        alert(
            "StationGhiNotGood",
            "roof has served no good GHI for half an hour of daylight.",
            quality="good",
            severity="critical",
        ),
        {"eval_time": "40m", "alertname": "StationReadingsStale", "exp_alerts": []},
    ]
    test = {"interval": "1m", "input_series": series, "alert_rule_test": alerts}
    (tmp_path / "test.yml").write_text(
        yaml.safe_dump({"rule_files": [str(RULES)], "tests": [test]})
    )
    promtool("test", "rules", tmp_path / "test.yml")
