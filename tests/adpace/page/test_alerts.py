"""The alert rules, judged by Prometheus's own promtool on what /metrics really says."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import yaml

from adpace.page import serve
from streams.processes.warnings import WARNINGS, Readings
from tests.watching import Steered, fetch

DEPLOY = Path(__file__).parents[3] / "deploy"
RULES = yaml.safe_load((DEPLOY / "alerts.yml").read_text())["groups"][0]["rules"]
FAULTS = {
    "unbilled": {"AdpaceMoneyGoingUnbilled", "AdpaceMoneyUnbilled"},
    "late": {"AdpaceMessagesLate"},
    "rejected": {"AdpaceMessagesRejected"},
    "silence": {"AdpaceStalled", "AdpaceRulesStale"},
    "partition_behind": {"AdpacePartitionBehind"},
    "open_transaction": {"AdpaceTransactionOpen"},
    "registry_away": {"AdpaceRegistryAway"},
    "registry_login_refused": {"AdpaceRegistryLoginRefused"},
    "billing_lowered": {"AdpaceBillingLowered"},
    "output_failed": {"AdpaceOutputFailed"},
    "down": {"AdpaceSinkDown"},
    "nothing": set(),
}
READINGS = {
    "partition_behind": Readings(behind_seconds={"events[0]": 30}),
    "open_transaction": Readings(held_seconds={"events[0]": 30}),
    "registry_away": Readings(registry_faults=["No answer."]),
    "registry_login_refused": Readings(registry_refusals=["HTTP 401."]),
    "billing_lowered": Readings(lowered={"a": 40}),
    "output_failed": Readings(output_faults=["No space left."]),
}


def promtool(*arguments):
    if shutil.which("promtool") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("promtool is not on the PATH")
    done = subprocess.run(["promtool", *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr


def scrape(url):
    samples = re.findall(r"^(adpace_\S+) ([\d.]+)$", fetch(url, "/metrics").text, re.M)
    return dict(samples) | {'up{job="adpace"}': "1"}


def series_under(fault):
    """Two sound minutes, and then ten with the fault."""
    run = Steered().post(spend=1)
    with serve(run.monitor) as url:
        before = scrape(url)
        if fault in READINGS:
            run.monitor.readings = READINGS[fault]
        elif fault in ("unbilled", "late", "rejected"):
            run.post(**{fault: 5})
        run.seconds += 4000 * (fault == "silence")
        after = scrape(url) | ({'up{job="adpace"}': "0"} if fault == "down" else {})
    return [
        {"series": name, "values": f"{before[name]}x1 {after[name]}x10"}
        for name in before.keys() & after.keys()
    ]


def test_each_declared_warning_has_an_alert_and_a_row_in_the_manual_that_names_it():
    alerts = {
        kind: rule["alert"] for rule in RULES for kind in re.findall(r'kind="(\w+)"', rule["expr"])
    }
    assert alerts.keys() == WARNINGS.keys()
    manual = (DEPLOY.parent / "docs/reference/page.md").read_text()
    rows = [line.split("|") for line in manual.splitlines() if line.startswith("| `")]
    for kind, alert in alerts.items():
        assert any(f"`{kind}`" in row[1] and f"`{alert}`" in row[-2] for row in rows), kind


def test_promtool_accepts_the_rules_and_the_configuration():
    promtool("check", "rules", "--lint-fatal", DEPLOY / "alerts.yml")
    promtool("check", "config", "--syntax-only", DEPLOY / "prometheus.yml")


@pytest.mark.slow
def test_each_fault_fires_its_own_alerts_and_no_other(tmp_path):
    assert set().union(*FAULTS.values()) == {rule["alert"] for rule in RULES}
    tests = [
        {
            "name": fault,
            "interval": "1m",
            "input_series": series_under(fault),
            "promql_expr_test": [
                {
                    "expr": 'count by (alertname) (ALERTS{alertstate="firing"})',
                    "eval_time": time,
                    "exp_samples": [
                        {"labels": f'{{alertname="{name}"}}', "value": 1} for name in firing
                    ],
                }
                for time, firing in (("1m", ()), ("10m", alerts))
            ],
        }
        for fault, alerts in FAULTS.items()
    ]
    plan = {"rule_files": [str(DEPLOY / "alerts.yml")], "tests": tests}
    (tmp_path / "tests.yml").write_text(yaml.safe_dump(plan))
    promtool("test", "rules", tmp_path / "tests.yml")
