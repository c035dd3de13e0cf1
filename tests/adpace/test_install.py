"""Installed outside the checkout, `adpace stream` starts its own broker and runs.

The dependencies are borrowed from this environment, which saves downloading them again.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

from testbed.runs import adpace

ROOT = Path(__file__).parents[2]
SOURCES = ("adpace", "streams", "producers", "pacer")


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


def install(folder, what):
    venv.create(folder)
    pip = [sys.executable, "-m", "pip", "--python", folder / "bin/python", "install", "--no-deps"]
    (site,) = folder.glob("lib/python*/site-packages")
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    run(*pip, "--no-build-isolation", "--ignore-installed", "--no-compile", "--no-cache-dir", what)
    files = (path for name in SOURCES for path in (site / name).rglob("*") if path.is_file())
    return {path.relative_to(site): path.read_bytes() for path in files}


def test_a_wheel_and_a_git_url_install_the_same_files_and_they_stream(java, tmp_path):
    clone = tmp_path / "clone"
    for name in SOURCES:
        shutil.copytree(ROOT / name, clone / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, clone)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@example.invalid", "-C", clone]
    for command in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "A copy"]):
        run(*git, *command)
    run(sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, clone)

    from_wheel = install(tmp_path / "wheel", next(tmp_path.glob("*.whl")))
    assert from_wheel == install(tmp_path / "git", f"git+{clone.as_uri()}")
    shutil.rmtree(clone)

    outside = {"cwd": tmp_path, "env": {k: v for k, v in os.environ.items() if k != "PYTHONPATH"}}
    where = run(
        tmp_path / "wheel/bin/python", "-c", "import streams; print(streams.__file__)", **outside
    )
    assert where.startswith(str(tmp_path))
    adpace("generate", "--searches=500", "--campaigns=10", "--out", tmp_path)
    log = ["searches.parquet", "--campaigns=campaigns.csv", "--set=window_seconds=3600", "--json"]
    streamed = run(tmp_path / "wheel/bin/adpace", "stream", *log, **outside)
    assert streamed == adpace("simulate", *log, cwd=tmp_path).stdout
