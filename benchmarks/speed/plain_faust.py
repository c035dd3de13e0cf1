"""Faust as its own guide would write it, for `stream` to be measured beside. Prints seconds.

python -m benchmarks.speed.plain_faust count|pingpong ADDR TOPIC MESSAGES FOLDER
"""

import asyncio
import os
import sys
import time
from typing import Any

import faust


async def main(mode: str, address: str, topic: str, messages: int, folder: str) -> None:
    app = faust.App(
        f"{topic}-plain",
        broker=f"kafka://{address}",
        store="memory://",
        web_enabled=False,
        topic_partitions=1,
        datadir=folder,
    )
    times: list[float] = []
    done = asyncio.Event()

    def count() -> None:
        times.append(time.perf_counter())
        if len(times) == messages:
            done.set()

    if mode == "count":
        table = app.Table("searches", default=int)

        @app.agent(app.topic(topic))
        async def tally(searches: Any) -> None:
            async for search in searches:
                table[search["query"]] += 1
                count()
    else:
        pings, pongs = (app.topic(f"{topic}-{name}", internal=True) for name in ("ping", "pong"))

        @app.agent(pings)
        async def pong(numbers: Any) -> None:
            async for number in numbers:
                await pongs.send(value=number)

        @app.agent(pongs)
        async def ping(numbers: Any) -> None:
            async for number in numbers:
                count()
                await pings.send(value=number + 1)

    await app.start()
    if mode != "count":
        await pings.send(value=1)
    await done.wait()
    print((times[messages - 1] - times[0]) / (messages - 1), flush=True)
    os._exit(0)


if __name__ == "__main__":
    asyncio.run(main(sys.argv[1], sys.argv[2], sys.argv[3], int(sys.argv[4]), sys.argv[5]))
