import json
import os
import subprocess
import sys

import pytest

import adpace
from adpace.runs.warm_up import run_one_search
from pacer.auction.kernel import run_auctions
from pacer.auction.landscapes.kernel import find_steps
from pacer.auction.outcomes import _count

LOG = "search_id,ts,campaign,bid,pctr\ns,2026-01-05T09:00Z,a,1,0.5\ns,2026-01-05T09:00Z,b,0.8,0.4\n"
SIMULATE = ["simulate", "log.csv", "--campaigns", "campaigns.csv", "--json"]
PROGRAM = """
import sys
from adpace.cli import main

main(standalone_mode=False)
print("pandas" in sys.modules, "numba.np.linalg" in sys.modules, file=sys.stderr)
import pandas, pyarrow
assert pyarrow.table({"a": [1]}).to_pandas()["a"].tolist() == [1]
"""


def files(folder):
    (folder / "log.csv").write_text(LOG)
    (folder / "campaigns.csv").write_text("campaign,budget\na,10\nb,5\n")
    return folder / "log.csv", folder / "campaigns.csv"


@pytest.mark.slow
def test_only_a_first_run_compiles_and_it_says_so_once(tmp_path):
    expected = adpace.simulate(*files(tmp_path))["digest"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    first, later = (
        subprocess.run(
            [sys.executable, "-c", PROGRAM, *SIMULATE],
            cwd=tmp_path,
            env=environment,
            capture_output=True,
            text=True,
            check=True,
        )
        for _ in range(2)
    )
    assert first.stderr.startswith("Compiling to machine code")
    assert first.stderr.count("Compiling") == 1
    assert later.stderr == "False False\n"
    assert [json.loads(run.stdout)["digest"] for run in (first, later)] == [expected] * 2


@pytest.mark.slow
def test_the_warm_up_compiles_the_very_loops_that_a_run_calls(tmp_path):
    adpace.simulate(*files(tmp_path), pacer="auto", out=tmp_path / "run")
    used = [list(loop.signatures) for loop in (run_auctions, find_steps, _count)]
    run_one_search(landscapes=True, explains=True)
    assert [loop.signatures for loop in (run_auctions, find_steps, _count)] == used
