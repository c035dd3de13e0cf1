"""Steering mode: sorting the minute's events, and posting their money to the ledger."""

import time
from collections.abc import Iterator
from types import SimpleNamespace

from benchmarks.sizing.shadow import PARTITIONS, SEARCHES
from pacer.engine.engine import Engine
from pacer.ledger.ledger import Ledger
from pacer.ledger.money import MoneyEvents
from pacer.ledger.timeline import BEGINNING, Timeline
from pacer.model.campaigns import Campaign, Campaigns
from pacer.model.plan import Plan
from pacer.model.rules import Rules
from pacer.model.settings import Settings
from pacer.model.tally import CLICKS, IMPRESSIONS
from pacer.policies.registry import built_in
from pacer.units import CLICK, SECOND
from producers.kafka.codec import decode, encode
from producers.kafka.records import Records
from producers.log.batch import to_searches
from producers.market import Market
from producers.readers.settings import ReadSettings
from streams.input.backlog import Backlog
from streams.input.event_tally import EventSorter, Sorted
from streams.input.left_out import LeftOut
from streams.messages.decoder import decoder_for
from streams.records.run import Cursor

_CAMPAIGNS, _MINUTES = 1_000, 3
_START = 1_772_452_800
_SEARCH = b'{"type":"search","id":"%d-%d-%d","ts":%d,"slots":3}'
_AD = b'{"type":"%s","id":"%d-%d-%d","ts":%d,"campaign":"c%d","price":0.01,"pctr":0.03}'


def _engine(rows: list[Campaign]) -> Engine:
    settings = Settings(mode="steering", pacer="auto")
    return Engine(settings, Campaigns.of(rows, settings), Plan(False), built_in())


def _ads_a_search() -> tuple[float, float]:
    """The impressions and clicks that the synthetic market's campaigns get with no pacing."""
    market = Market(100_000, _CAMPAIGNS)
    engine = _engine(market.campaigns())
    won = sum(
        engine.auction.run(to_searches(batch, engine.campaigns), Rules()).wins.counts.sum(0)
        for batch in market.batches()
    )
    return won[IMPRESSIONS] / 100_000, won[CLICKS] / CLICK / 100_000


def _records(minute: int, partition: int, impressions: float, clicks: float) -> Records:
    searches, ts = SEARCHES // PARTITIONS, _START + 60 * minute
    values = [_SEARCH % (minute, partition, at, ts) for at in range(searches)]
    for kind, share in ((b"impression", impressions), (b"click", clicks)):
        ads = range(round(share * searches))
        values += [_AD % (kind, minute, partition, at, ts, at % _CAMPAIGNS) for at in ads]
    sent = [
        SimpleNamespace(offset=at, key=None, value=value, timestamp=ts * 1000)
        for at, value in enumerate(values)
    ]
    return Records.of("events", partition, sent)


def _answer(sorter: EventSorter, records: Records, start: int) -> bytes:
    decoder, end = decoder_for(ReadSettings(), "UTC", "events", events=True), start + 60 * SECOND
    backlog = Backlog(Cursor(0, 0), decoder, sorter.engine.settings, None)
    backlog.add(records, len(records), start)
    backlog.has_passed(start, end)
    window = backlog.close(start, end, end)
    return encode(sorter.sort(window, LeftOut(window)))


def _row(billing: str, impressions: float, clicks: float) -> str:
    """The last of a few minutes, so that nothing compiles and the ledger is not empty."""
    rows = [Campaign(campaign=f"c{n}", budget=10**6, billing=billing) for n in range(_CAMPAIGNS)]
    engine = _engine(rows)
    timeline = Timeline.of(engine.settings, rows)
    sorter, ledger = (
        EventSorter(engine, timeline, Rules(), BEGINNING),
        Ledger(engine.settings, timeline),
    )
    for minute in range(_MINUTES):
        start, answers, sorting = (_START + 60 * minute) * SECOND, [], 0.0
        for partition in range(PARTITIONS):
            records, began = _records(minute, partition, impressions, clicks), time.process_time()
            answers.append(_answer(sorter, records, start))
            sorting += time.process_time() - began
        began = time.process_time()
        money = MoneyEvents.joined([decode(Sorted, answer).money for answer in answers])
        journal = encode(ledger.post(money, start + 60 * SECOND).journal)
        posting = time.process_time() - began
    return (
        f"| {billing} | {len(money):,} | {sorting:.2f} s | {posting:.2f} s "
        f"| {sum(map(len, answers)) / 1e6:.1f} MB | {len(journal) / 1e6:.1f} MB |"
    )


def tables() -> Iterator[str]:
    impressions, clicks = _ads_a_search()
    yield f"A search brings {impressions:.2f} impressions and {clicks:.3f} clicks.\n"
    yield "| Billed per | Ids | Decoding and sorting | The ledger | Tallies | Journal |"
    yield "|---|---|---|---|---|---|"
    for billing in ("click", "impression"):
        yield _row(billing, impressions, clicks)
