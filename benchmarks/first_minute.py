"""How long the first run after an install takes, and a later one, beside another checkout.

    python benchmarks/first_minute.py [--beside DIR] [--pacers adaptive auto] [--searches N]

DIR is a checkout of another version, such as `git worktree add` makes. Each first run
has an empty folder for Numba's machine code. The log has four rows, or N synthetic searches.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

HERE = Path(__file__).parents[1]
LOG = """search_id,ts,campaign,bid,pctr
s1,2026-01-05T09:00:00Z,a,1.0,0.05
s1,2026-01-05T09:00:00Z,b,0.8,0.04
s2,2026-01-05T15:00:00Z,a,1.0,0.05
s2,2026-01-05T15:00:00Z,b,0.9,0.06
"""


def adpace(checkout: Path, cache: Path, *arguments: object) -> tuple[float, float, str]:
    """Its seconds by the clock, its seconds of CPU, and its output."""

    def cpu() -> float:
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    environment = os.environ | {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(cache)}
    command = [sys.executable, "-P", "-m", "adpace", *map(str, arguments)]
    began, used = time.perf_counter(), cpu()
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    return time.perf_counter() - began, cpu() - used, done.stdout


def inputs(folder: Path, searches: int | None) -> list[object]:
    sheet = folder / "campaigns.csv"
    if searches:
        adpace(HERE, folder / "generate", "generate", "--searches", searches, "--out", folder)
        return [folder / "searches.parquet", "--campaigns", sheet]
    (folder / "log.csv").write_text(LOG)
    sheet.write_text("campaign,budget\na,10\nb,5\n")
    return [folder / "log.csv", "--campaigns", sheet]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--beside", type=Path)
    parser.add_argument("--pacers", nargs="+", default=["adaptive", "auto"])
    parser.add_argument("--searches", type=int)
    parser.add_argument("--repeats", type=int, default=7, help="Of the later run.")
    given = parser.parse_args()
    checkouts = [HERE, *([given.beside.resolve()] if given.beside else [])]
    with tempfile.TemporaryDirectory() as name:
        files = inputs(folder := Path(name), given.searches)
        for checkout in checkouts:  # An installer writes the byte code, so that is not timed.
            packages = [checkout / name for name in ("adpace", "pacer", "producers")]
            subprocess.run([sys.executable, "-m", "compileall", "-q", *packages], check=True)
        for pacer in given.pacers:
            run = ["simulate", *files, "--pacer", pacer, "--json"]
            rounds = [
                [adpace(each, folder / f"{pacer}-{at}", *run) for at, each in enumerate(checkouts)]
                for _ in range(1 + given.repeats)
            ]
            for title, chosen in (("first", rounds[:1]), ("later", rounds[1:])):
                wall, cpu = (
                    [median(each[at][figure] for each in chosen) for at in range(len(checkouts))]
                    for figure in (0, 1)
                )
                line = f"{pacer:9} {title}  {wall[0]:6.2f} s ({cpu[0]:.2f} s of CPU)"
                if given.beside:
                    line += (
                        f"  beside {wall[1]:6.2f} s ({cpu[1]:.2f})  ratio {wall[0] / wall[1]:.2f}"
                    )
                print(line, flush=True)
            digests = {json.loads(output)["digest"] for each in rounds for *_, output in each}
            print(f"{pacer:9} digests: {'equal' if len(digests) == 1 else 'different'}")


if __name__ == "__main__":
    main()
