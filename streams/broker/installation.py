"""Find Java and Kafka's jars, fetching the jars once if need be."""

import fcntl
import hashlib
import logging
import os
import re
import shutil
import subprocess
from pathlib import Path

from platformdirs import user_cache_path

from pacer.errors import InputError, RunError
from streams.processes.children import spawn, stop

_POM = Path(__file__).with_name("pom.xml")
_OLDEST_JAVA = 17
_FETCH_SECONDS = 900
_OTHER_WAYS = "Or start Docker, or name a running cluster with --kafka HOST:PORT."

log = logging.getLogger("adpace.broker")


class NoBroker(RunError):
    """This machine has nothing to run Kafka on. The message says what to install."""


def find_java() -> str:
    """Return the first Java that is new enough: that of JAVA_HOME, then that on the PATH."""
    home = os.environ.get("JAVA_HOME")
    candidates = [shutil.which(Path(home, "bin", "java")) if home else None, shutil.which("java")]
    found = "none was found"
    for java in filter(None, candidates):
        version = _java_version(java)
        if version >= _OLDEST_JAVA:
            return java
        found = f"{java} is version {version}" if version else f"{java} does not run"
    raise NoBroker(
        f"A local Kafka broker needs Java {_OLDEST_JAVA} or later, and {found}. Install Java and "
        "Maven (apt install default-jre-headless maven; brew install openjdk maven). "
        f"{_OTHER_WAYS}"
    )


def _java_version(java: str) -> int:
    try:
        answer = subprocess.run([java, "-version"], capture_output=True, timeout=30)
    except (OSError, subprocess.TimeoutExpired):
        return 0
    match = re.search(rb'version "(?:1\.)?(\d+)', answer.stderr)
    return int(match[1]) if match else 0


def find_jars() -> Path:
    """Return the folder of Kafka's jars: that of KAFKA_HOME, or ours in the user's cache."""
    if home := os.environ.get("KAFKA_HOME"):
        jars = Path(home, "libs").absolute()
        if not any(jars.glob("kafka_2.*.jar")):
            raise InputError(f"KAFKA_HOME is {home}, but {jars} holds no Kafka. Fix or unset it.")
        return jars
    return fetch(_POM, "kafka")


def fetch(pom: Path, title: str) -> Path:
    """Download a pom's dependencies to the user's cache if need be, and return their folder."""
    # Named after the pom, so that a release that wants other jars gets a folder of its own.
    name = f"{title}-{hashlib.sha256(pom.read_bytes()).hexdigest()[:12]}"
    jars = user_cache_path("adpace") / name
    if not _is_whole(jars):
        try:
            _fetch_once(pom, jars)
        except OSError as error:
            raise RunError(
                f"Cannot keep Kafka's jars in {jars.parent}: {error.strerror}. "
                "Set XDG_CACHE_HOME to a folder that can be written."
            ) from None
    return jars


def _listing(jars: Path) -> str:
    files = sorted([*jars.glob("*.jar"), *jars.glob("*.tar.gz")])
    return "".join(f"{file.name} {file.stat().st_size}\n" for file in files)


def _is_whole(jars: Path) -> bool:
    """Tell whether a folder has all that its listing names. The listing is written last."""
    try:
        return (jars / "listing.txt").read_text() == _listing(jars) != ""
    except OSError:
        return False


def _fetch_once(pom: Path, jars: Path) -> None:
    maven = shutil.which("mvn")
    if maven is None:
        raise NoBroker(
            "A local Kafka broker needs Maven to fetch Kafka once. Install it (apt install maven; "
            f"brew install maven), or set KAFKA_HOME to an unpacked Kafka 4. {_OTHER_WAYS}"
        )
    jars.parent.mkdir(parents=True, exist_ok=True)
    with (jars.parent / "kafka.lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if _is_whole(jars):
            return
        log.info("Fetching Apache Kafka with Maven into %s. This happens once.", jars)
        shutil.rmtree(jars, ignore_errors=True)
        jars.mkdir()
        try:
            _run_maven(maven, pom, jars)
            (jars / "listing.txt").write_text(_listing(jars))
        except BaseException:
            shutil.rmtree(jars, ignore_errors=True)
            raise


def _run_maven(maven: str, pom: Path, jars: Path) -> None:
    # Maven writes beside the pom, and the installed package may be read-only.
    shutil.copyfile(pom, jars / "pom.xml")
    # -U tries again at once what an earlier, offline attempt recorded as missing.
    argv = [maven, "-q", "-B", "-U", "dependency:copy-dependencies", f"-DoutputDirectory={jars}"]
    child = spawn(argv, cwd=jars, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
    try:
        output = child.communicate(timeout=_FETCH_SECONDS)[0].decode(errors="replace")
    except subprocess.TimeoutExpired:
        output = f"it had not finished after {_FETCH_SECONDS} seconds"
    finally:
        stop([child], 0)
    if child.returncode != 0:
        lines = re.sub(r"\x1b\[[0-9;]*m", "", output).strip().splitlines() or ["no reason given"]
        reason = next((line for line in lines if line.startswith("[ERROR]")), lines[-1])
        raise NoBroker(
            f"Maven could not fetch Kafka: {reason.removeprefix('[ERROR] ')[:400]}\n"
            f"Check the network, or set KAFKA_HOME to an unpacked Kafka 4. {_OTHER_WAYS}"
        )
