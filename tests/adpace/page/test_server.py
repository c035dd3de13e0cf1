import socket
from base64 import b64encode
from urllib.parse import urlsplit

import pytest

from adpace.page import Monitor, serve
from pacer.errors import InputError, RunError
from tests.cases import engine_of
from tests.watching import MARKUP, Watched, fetch, samples

ROUTES = ("/", "/api/summary", "/api/rules", "/healthz", "/metrics", "/page/overview")
TOKEN = "a-token-for-tests"


def market(campaigns=2):
    rows = [{"campaign": f"c{number}", "budget": 10} for number in range(1, campaigns)]
    rows.insert(0, {"campaign": f"{MARKUP}\n", "budget": 24})
    return Watched(engine_of(rows, pacer="adaptive", window_seconds=3600))


@pytest.fixture
def run():
    run = market()
    with serve(run.monitor) as run.url:
        yield run


def test_before_the_run_begins_the_routes_say_that_it_is_waiting(run):
    for route, status in (("/healthz", 200), ("/api/summary", 503), ("/api/rules", 503)):
        answer = fetch(run.url, route)
        assert (answer.status, answer.json["status"]) == (status, "waiting")
    assert samples(run.url)["adpace_run_state", "waiting"] == 1


def test_the_summary_and_the_rules_follow_each_window(run):
    run.begin()
    assert fetch(run.url, "/api/summary").json["searches"] == 0
    run.close(2, 11)
    assert fetch(run.url, "/api/summary").json == {"format_version": 1, **run.aggregator.summary()}
    rules = fetch(run.url, "/api/rules").json
    assert (rules["format_version"], rules["window_start"]) == (1, "2026-03-02T01:00:00Z")
    paced, spent = rules["campaigns"].values()
    assert (paced["multiplier"], paced["budget_left"]) == (0.5, 22)
    assert (spent["throttle"], spent["budget_left"]) == (0, 0)

    run.close(0, times=23)
    assert fetch(run.url, "/api/rules").json["window_start"] == "2026-03-02T23:00:00Z"
    assert fetch(run.url, "/healthz").json["status"] == "finished"


def test_healthz_fails_while_the_run_is_stalled(run):
    run.close(1).seconds += 4000
    answer = fetch(run.url, "/healthz")
    assert (answer.status, answer.json["status"]) == (503, "stalled")
    assert samples(run.url)["adpace_run_state", "stalled"] == 1
    run.close(1)
    assert fetch(run.url, "/healthz").status == 200


def test_metrics_equal_the_summary_and_keep_a_name_as_text(run):
    summary, found = run.close(2, 11, times=24).aggregator.summary(), samples(run.url)
    for name in ("searches", "impressions", "clicks", "spend", "overdelivery"):
        assert found[(f"adpace_{name}_total",)] == summary[name] > 0
    assert found[("adpace_pacing_error_ratio",)] == summary["pacing_error"]
    assert found["adpace_campaign_day_spend", f"{MARKUP}\n"] == 24
    assert found["adpace_campaigns", "ran_out_early"] == 2
    assert fetch(run.url, "/metrics").headers.get_content_type() == "text/plain"


def test_more_campaigns_make_no_more_series():
    counts = []
    for campaigns in (30, 3000):
        with serve(market(campaigns).close(1).monitor) as url:
            counts.append(len(samples(url)))
    assert counts[0] == counts[1] < 125


def test_it_listens_on_loopback_and_answers_only_to_its_names(run):
    port = urlsplit(run.close(1).url).port
    assert run.url == f"http://127.0.0.1:{port}/"
    for host in (f"localhost:{port}", "LOCALHOST", "[::1]:9000", "127.0.0.1"):
        assert fetch(run.url, Host=host).status == 200
    others = ("site.test", "localhost.site.test", "127.0.0.1.site.test", "site.test@localhost")
    for host in (*others, "localhost:x", "localhost/x", "[::1", ""):
        assert {fetch(run.url, route, Host=host).status for route in ROUTES} == {403}


def test_it_is_read_only_and_serves_nothing_else(run):
    for method in ("POST", "PUT", "DELETE"):
        assert {fetch(run.url, route, method).status for route in ROUTES} == {405}
    for route in ("/table", "/table/state", "/page/../server.py", "/page/run.html"):
        assert fetch(run.url, route).status == 404
    headers = fetch(run.url).headers
    assert "script-src 'self';" in headers["Content-Security-Policy"]
    assert headers["X-Content-Type-Options"] == "nosniff"
    assert "Access-Control-Allow-Origin" not in headers


@pytest.mark.parametrize(
    ("query", "status"),
    [
        ("sort=x", 400),
        ("status=x", 400),
        ("offset=-1", 400),
        ("pinned=99", 200),
        ("text=%ff", 200),
        ("day=x", 400),
        ("day=7", 200),
    ],
)
def test_an_odd_question_to_the_table_is_no_server_error(run, query, status):
    assert fetch(run.close(1).url, f"/page/campaigns?{query}").status == status


@pytest.mark.parametrize("variable", ["ADPACE_TOKEN", "ADPACE_TOKEN_FILE"])
def test_a_token_guards_every_route(variable, monkeypatch, tmp_path):
    (tmp_path / "token").write_text(f"{TOKEN}\n")
    monkeypatch.setenv(variable, TOKEN if variable == "ADPACE_TOKEN" else str(tmp_path / "token"))
    basic = f"Basic {b64encode(f'anyone:{TOKEN}'.encode()).decode()}"
    with serve(market().close(1).monitor) as url:
        assert TOKEN not in url
        for wrong in ("", "Bearer", f"Bearer {TOKEN}x", "Basic !", "Bearer é", f"Other {TOKEN}"):
            assert {fetch(url, route, Authorization=wrong).status for route in ROUTES} == {401}
        for right in (f"Bearer {TOKEN}", basic):
            answers = [fetch(url, route, Authorization=right, Host="sink") for route in ROUTES]
            assert {answer.status for answer in answers} == {200}


@pytest.mark.parametrize(
    ("host", "variables", "cause"),
    [
        ("0.0.0.0", {}, "needs a token: set ADPACE_TOKEN"),
        ("", {}, "needs a token"),
        ("::", {"ADPACE_TOKEN": ""}, "needs a token"),
        ("127.0.0.1", {"ADPACE_TOKEN": "short"}, "at least 8"),
        ("127.0.0.1", {"ADPACE_TOKEN_FILE": "/dev/null"}, "at least 8"),
        ("127.0.0.1", {"ADPACE_TOKEN_FILE": "missing"}, "cannot read ADPACE_TOKEN_FILE missing"),
        ("127.0.0.1", {"ADPACE_TOKEN": TOKEN, "ADPACE_TOKEN_FILE": "x"}, "both set"),
    ],
)
def test_it_does_not_start_without_a_sound_token(host, variables, cause, monkeypatch):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=cause), serve(Monitor(), host):
        pass


def test_a_port_in_use_is_named_and_is_free_again_afterwards():
    with serve(Monitor()) as url:
        port = urlsplit(url).port
        fetch(url)
        with pytest.raises(RunError, match=f"port {port} is in use"), serve(Monitor(), port=port):
            pass
    socket.create_server(("127.0.0.1", port)).close()
