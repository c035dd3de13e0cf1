"""What can be checked of the compose file with no Docker engine."""

import json
import os
import re
import shlex
import subprocess
import sys
import tomllib
from contextlib import ExitStack
from pathlib import Path

import yaml

from adpace.page import serve
from pacer.engine.engine import Engine
from pacer.model.plan import Plan
from streams.broker.container import IMAGE
from streams.broker.node import free_ports
from testbed.runs import Process, adpace, eventually
from tests.cases import MIDNIGHT, engine_of
from tests.watching import Watched, fetch

ROOT = Path(__file__).parents[2]


def read(name):
    return yaml.safe_load((ROOT / name).read_text())


COMPOSE = read("docker-compose.yml")
SERVICES = COMPOSE["services"]
DASHBOARD = json.loads((ROOT / "deploy/grafana/dashboards/adpace.json").read_text())


def mounts(service):
    """The source of each path in its container."""
    return {each.split(":")[1]: each.split(":")[0] for each in SERVICES[service].get("volumes", ())}


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert len(ports) == 4 and all(re.fullmatch(r"127\.0\.0\.1:\d+:\d+", port) for port in ports)
    assert not {"ports", "container_name"} & SERVICES["worker"].keys()  # Either stops it scaling.


def test_all_that_a_service_names_exists():
    for name, service in SERVICES.items():
        assert set(service.get("depends_on", ())) <= SERVICES.keys()
        for source in mounts(name).values():
            assert (ROOT / source).exists() if "/" in source else source in COMPOSE["volumes"]
    assert SERVICES["kafka"]["image"] == IMAGE
    assert "//kafka:19092" in SERVICES["kafka"]["environment"]["KAFKA_ADVERTISED_LISTENERS"]


def test_the_image_is_given_all_that_the_package_needs():
    copies = re.findall(r"^COPY (?!--from)(.+) \S+$", (ROOT / "Dockerfile").read_text(), re.M)
    copied = {name for line in copies for name in line.split()}
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    packages = project["tool"]["hatch"]["build"]["targets"]["wheel"]["packages"]
    assert copied >= {*packages, "pyproject.toml", project["project"]["readme"]}
    assert copied == set(re.findall(r"^!(.+)$", (ROOT / ".dockerignore").read_text(), re.M))
    assert all((ROOT / name).exists() for name in copied)


def test_prometheus_reaches_the_sink_and_grafana_reaches_prometheus():
    (job,) = read("deploy/prometheus.yml")["scrape_configs"]
    assert job["static_configs"] == [{"targets": [f"sink:{SERVICES['sink']['command'][-4:]}"]}]
    token = job["authorization"]["credentials_file"]
    assert token == SERVICES["sink"]["environment"]["ADPACE_TOKEN_FILE"]
    assert {mounts(each)[os.path.dirname(token)] for each in ("sink", "prometheus")} == {"token"}

    (rules,) = read("deploy/prometheus.yml")["rule_files"]
    assert mounts("prometheus")[f"/etc/prometheus/{rules}"] == f"./deploy/{rules}"

    (source,) = read("deploy/grafana/datasources/prometheus.yml")["datasources"]
    assert source["url"] == "http://prometheus:9090"
    assert {panel["datasource"]["uid"] for panel in DASHBOARD["panels"]} == {source["uid"]}
    (provider,) = read("deploy/grafana/dashboards/provider.yml")["providers"]
    assert mounts("grafana")[provider["options"]["path"]] == "./deploy/grafana/dashboards"


def test_the_dashboard_and_the_docs_name_real_metrics_and_labels():
    replay = engine_of([{"campaign": "a", "budget": 5}])
    live = Engine(replay.settings, replay.campaigns, Plan(), replay.pacers)
    labels = {}
    for run in (Watched(replay), Watched(live, MIDNIGHT)):
        with serve(run.close(1).monitor) as url:
            labels |= dict(re.findall(r"^(\w+)\{?(\w*)", fetch(url, "/metrics").text, re.M))
    targets = [target for panel in DASHBOARD["panels"] for target in panel["targets"]]
    assert len(targets) > 10
    for target in targets:
        (label,) = {labels[name] for name in re.findall(r"adpace_\w+", target["expr"])}
        assert re.findall(r"{{(\w+)}}", target["legendFormat"]) == [label] * bool(label)
    assert (
        set(re.findall(r"adpace_\w+", (ROOT / "docs/reference/page.md").read_text()))
        == labels.keys()
    )


def test_the_services_commands_run_outside_docker(kafka, topic, tmp_path, monkeypatch):
    (port,) = free_ports(1)
    small = {"SEARCHES": "3000", "CAMPAIGNS": "20", "SPEED": "1000000"}
    places = {"/data": str(tmp_path), "/token": str(tmp_path), "kafka:19092": kafka}
    places |= {"0.0.0.0": "127.0.0.1", "8080": str(port), "--topic searches": f"--topic {topic}"}

    def here(text):
        text = re.sub(r"\$\{(\w+):-(\w+)}", lambda given: small.get(given[1], given[2]), text)
        return re.sub("|".join(map(re.escape, places)), lambda found: places[found[0]], text)

    def command(service):
        return shlex.split(here(SERVICES[service]["command"]))

    def python(*arguments):
        subprocess.run([sys.executable, *map(here, arguments)], check=True)
        return (tmp_path / "page").read_text().strip()

    monkeypatch.setenv("ADPACE_WINDOW_SECONDS", "3600")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    making = [*SERVICES["token"]["entrypoint"][1:], *SERVICES["token"]["command"]]
    token = python(*making)
    assert python(*making) == token
    adpace(*command("generate"))
    own = {name: here(value) for name, value in SERVICES["sink"]["environment"].items()}
    with ExitStack() as stack:
        sink = stack.enter_context(Process(tmp_path, *command("sink"), env=os.environ | own))
        for other in [
            stack.enter_context(Process(tmp_path, *command(name)))
            for name in ("worker", "replayer")
        ]:
            other.result()
        eventually(lambda: "The replay is over" in sink.stderr)
        url = f"http://127.0.0.1:{port}"
        assert fetch(url, "/api/summary").status == 401
        assert fetch(url, "/api/summary", Authorization=f"Bearer {token}").json["searches"] == 3000
        python(*SERVICES["sink"]["healthcheck"]["test"][2:])
