"""What all tests share: real brokers, a clean environment, and seeded property tests."""

import os
import shutil
import signal
import uuid
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "adpace",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("adpace")

# A shell starts a background job with SIGINT ignored, and the tests' children would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"kafka", "secure_kafka", "java"} & set(item.fixturenames):
            item.add_marker(pytest.mark.kafka)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    """In CI, a test that lacks its broker or its browser fails: a skip would look like a pass."""
    report = yield
    required = item.get_closest_marker("kafka") or item.get_closest_marker("browser")
    skipped = report.skipped and not hasattr(report, "wasxfail")
    # The public data sets are not part of the project, so CI may well be without them.
    if os.environ.get("CI") and required and skipped:
        reason = report.longrepr[2]
        if "ADPACE_REAL_DATA" not in reason:
            report.outcome = "failed"
            report.longrepr = f"Kafka and browser tests may not be skipped in CI. {reason}"
    return report


def _clear_settings(patch):
    for name in list(os.environ):
        if name.startswith("ADPACE_") and name != "ADPACE_REAL_DATA":
            patch.delenv(name)


@pytest.fixture(scope="session", autouse=True)
def _clean_session(tmp_path_factory):
    """Fixtures of wide scope see no settings either, and no test reaches a developer's Docker."""
    with pytest.MonkeyPatch.context() as patch:
        _clear_settings(patch)
        patch.setenv("DOCKER_HOST", f"unix://{tmp_path_factory.getbasetemp()}/no-engine.sock")
        yield


@pytest.fixture(autouse=True)
def _clean_environment(monkeypatch):
    _clear_settings(monkeypatch)


@pytest.fixture(scope="session")
def java():
    """Skips the test unless a broker can run on this machine's Java."""
    from streams.broker.installation import NoBroker, find_jars, find_java

    try:
        find_java()
        find_jars()
    except NoBroker as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def kafka(java):
    """The address of a broker that all tests share. It creates no topic unless asked."""
    from streams.broker import JavaBroker

    with JavaBroker() as broker:
        yield broker.address


@pytest.fixture(scope="session")
def registry(java):
    """The URL of a schema registry that all tests share."""
    from testbed.registry import apicurio

    with apicurio() as url:
        yield url


@pytest.fixture(scope="session")
def certificates(tmp_path_factory):
    """The folder that `tests.secure_broker.make_certificates` fills."""
    from tests.secure_broker import make_certificates

    if shutil.which("openssl") is None:
        pytest.skip("openssl is needed to make certificates")
    folder = tmp_path_factory.mktemp("certificates")
    make_certificates(folder)
    return folder


@pytest.fixture(scope="session")
def secure_kafka(java, certificates):
    """A broker that demands TLS and SASL: its `.address`, and the `.environment` to get in."""
    from tests.secure_broker import secure_broker

    with secure_broker(certificates) as broker:
        yield broker


@pytest.fixture
def topic():
    """A topic name that no other test uses."""
    return f"test-{uuid.uuid4().hex[:12]}"


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets."""
    folder = os.environ.get("ADPACE_REAL_DATA")
    if not folder:
        pytest.skip("set ADPACE_REAL_DATA to the folder of public data sets")
    if not Path(folder).is_dir():
        pytest.fail(f"ADPACE_REAL_DATA is {folder}, which is not a folder")
    return Path(folder).absolute()
