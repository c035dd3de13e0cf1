import asyncio
import sys
import time

import pytest

from pacer.errors import InputError, RunError
from producers.kafka.access.security import Security
from producers.kafka.access.tokens import NoToken, Tokens
from producers.kafka.cluster import Cluster
from streams.kafka.partition_reader import PartitionReader
from testbed.runs import make_topic, send


@pytest.fixture
def aws(monkeypatch, tmp_path):
    """Dummy credentials, and no other place to look for any."""
    for name in (
        "PROFILE",
        "SESSION_TOKEN",
        "ROLE_ARN",
        "WEB_IDENTITY_TOKEN_FILE",
        "DEFAULT_REGION",
    ):
        monkeypatch.delenv(f"AWS_{name}", raising=False)
    for name in ("RELATIVE", "FULL"):
        monkeypatch.delenv(f"AWS_CONTAINER_CREDENTIALS_{name}_URI", raising=False)
    for name, value in {
        "AWS_EC2_METADATA_DISABLED": "true",
        "AWS_SHARED_CREDENTIALS_FILE": tmp_path / "none",
        "AWS_CREDENTIAL_FILE": "",
        "AWS_CONFIG_FILE": tmp_path / "none",
        "BOTO_CONFIG": tmp_path / "none",
        "AWS_ACCESS_KEY_ID": "DUMMY",
        "AWS_SECRET_ACCESS_KEY": "dummy",
        "AWS_REGION": "eu-west-1",
        "ADPACE_KAFKA_SASL_MECHANISM": "AWS_MSK_IAM",
        "ADPACE_KAFKA_SECURITY_PROTOCOL": "SASL_PLAINTEXT",
    }.items():
        monkeypatch.setenv(name, str(value))
    monkeypatch.delenv("AWS_CREDENTIAL_FILE")


@pytest.mark.parametrize("in_form", [False, True])
def test_one_token_serves_every_connection(strict, oauth, monkeypatch, in_form):
    monkeypatch.setenv("ADPACE_KAFKA_OAUTH_SCOPE", "kafka ads")
    monkeypatch.setenv("ADPACE_KAFKA_OAUTH_EXTENSIONS", "logicalCluster=lkc-1")
    oauth.in_form, cluster = in_form, Cluster.at(strict.addresses["OAUTH"])
    assert cluster.brokers() == cluster.brokers() == 1
    assert oauth.forms[0] == {"grant_type": "client_credentials", "scope": "kafka ads"}
    assert len(oauth.forms) == 1 + in_form


def test_a_wrong_secret_and_a_refused_token_are_told_apart(strict, oauth, monkeypatch):
    oauth.lasts = -3
    with pytest.raises(RunError, match="it refused the token"):
        Cluster.at(strict.addresses["OAUTH"]).check()
    monkeypatch.setenv("ADPACE_KAFKA_OAUTH_CLIENT_SECRET", "not-the-one")
    with pytest.raises(RunError, match=r"no token \(HTTP 401, invalid_client\)") as refusal:
        Cluster.at(strict.addresses["OAUTH"]).check()
    assert "not-the-one" not in str(refusal.value)


def test_a_token_is_renewed_early_and_kept_while_that_fails(monkeypatch):
    answers, now = [("third", 100), None, None, ("second", 100), ("first", 100)], [0]
    monkeypatch.setattr(time, "time", lambda: now[0])

    def fetch():
        if (answer := answers.pop()) is None:
            raise NoToken("unreachable")
        return answer

    def at(moment):
        now[0] = moment
        return tokens.token()

    tokens = Tokens(fetch)
    assert [*map(at, (0, 70, 80, 170))] == ["first", "first", "second", "second"]
    with pytest.raises(NoToken):
        at(181)
    assert at(182) == "third"


def test_msk_iam_logs_in_again_when_the_broker_ends_the_session(strict, aws, topic):
    make_topic(strict.address, topic, 1)
    cluster = Cluster.at(strict.addresses["IAM"])
    with cluster.admin() as admin:
        assert topic in admin.list_topics()

    async def read():
        async with PartitionReader(cluster, topic) as reader:
            assert await reader.read(2) == []
            send(strict.address, topic, [b"later"])
            return await reader.read(30)

    assert [record.value for record in asyncio.run(read())] == [b"later"]


def test_msk_iam_says_what_it_lacks(strict, aws, monkeypatch):
    address = strict.addresses["IAM"]
    monkeypatch.setenv("AWS_REGION", "us-east-2")
    with pytest.raises(RunError, match="kafka-cluster:Connect"):
        Cluster.at(address).check()
    monkeypatch.delenv("AWS_ACCESS_KEY_ID")
    with pytest.raises(RunError, match="no AWS credentials were found"):
        Cluster.at(address).check()
    monkeypatch.delenv("AWS_REGION")
    with pytest.raises(InputError, match="set AWS_REGION"):
        Cluster.at(address)
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer", None)
    with pytest.raises(InputError, match=r"adpace\[msk\]"):
        Cluster.at(address)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"SASL_MECHANISM": "oauthbearer"}, "needs ADPACE_KAFKA_OAUTH_TOKEN_URL"),
        ({"OAUTH_CLIENT_ID": "a", "USERNAME": "a"}, "USERNAME is set, but OAUTHBEARER does not"),
        ({"OAUTH_CLIENT_ID": "a", "SASL_MECHANISM": "PLAIN"}, "CLIENT_ID is set, but PLAIN does"),
        (
            {"OAUTH_CLIENT_ID": "a", "OAUTH_CLIENT_SECRET": "b", "OAUTH_TOKEN_URL": "localhost/t"},
            "should be an https:// URL",
        ),
    ],
)
def test_variables_that_do_not_fit_together_are_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        Security.from_environment({f"ADPACE_KAFKA_{name}": its for name, its in given.items()})
