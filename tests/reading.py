"""A small log in plain Python, and the ways that the readers' tests write and read it."""

import csv
import io
import json

from hypothesis import strategies as st

from adpace.config import configure
from adpace.inputs import load_log
from producers.log.schedule import Schedule
from producers.readers.rejects import Rejects
from producers.readers.settings import ReadSettings
from producers.sources.completion import read_log

T0 = 1_772_442_904_000_000
"""2026-03-02T09:15:04Z."""
HEADER = "search_id,ts,campaign,bid,pctr\n"
SEARCHES = [
    {
        "id": "007",
        "ts": T0,
        "query": "café, crème",
        "slots": 2,
        "candidates": [
            {"campaign": "Müller", "item": "n-17", "bid": 0.8, "pctr": 0.03}
            | {"shown_at": 1, "clicked": 1},
            {"campaign": "007", "bid": 1250.5, "pctr": 0.041, "pcvr": 0.05},
            {"bid": 0.6, "pctr": 1.0},
        ],
    },
    {"id": "7", "ts": T0 + 12 * 86_400_000_000, "reserve": 0.01, "candidates": []},
    {"id": "s3", "ts": T0 + 1_000_000, "candidates": [{"campaign": "7", "bid": 2, "pctr": 0.007}]},
]
COLUMNS = "search_id ts query slots reserve campaign item bid pctr pcvr shown_at clicked".split()  # noqa: SIM905
_STAND_INS = {"slots": -1, "campaign": "", "item": "", "shown_at": 0, "clicked": 0}


def plain(batch):
    """A batch as dicts that leave out what is absent."""

    def given(row):
        return {k: v for k, v in row.items() if v == v and v not in (None, _STAND_INS.get(k))}

    return [
        given(row) | {"candidates": [*map(given, row["candidates"])]} for row in batch.to_pylist()
    ]


def read(source, timezone="UTC", **settings):
    """The searches, with a table's search joined up again where a chunk ends inside it."""
    options, searches = ReadSettings(**settings), []
    with Rejects(options) as rejects:
        for chunk in read_log(source, options, timezone, rejects):
            for search in plain(chunk.batch):
                last = searches[-1] if searches and chunk.partial else {}
                if (last.get("id"), last.get("ts")) == (search["id"], search["ts"]):
                    last["candidates"] += search["candidates"]
                else:
                    searches.append(search)
    return searches


def flat(searches=SEARCHES):
    rows = [s | {"search_id": s["id"]} | c for s in searches for c in s["candidates"] or [{}]]
    return [{name: row.get(name) for name in COLUMNS} for row in rows]


def as_csv(header=COLUMNS, spell=None, **dialect):
    """The log as text, with a function for each column that is to be spelled another way."""
    text = io.StringIO()
    writer = csv.writer(text, **{"lineterminator": "\n"} | dialect)
    writer.writerow(header)
    for row in flat():
        writer.writerow(v if v is None else (spell or {}).get(k, str)(v) for k, v in row.items())
    return text.getvalue()


def as_jsonl(searches=SEARCHES):
    return "".join(json.dumps(search, ensure_ascii=False) + "\n" for search in searches)


def saved(folder, content, name="log"):
    path = folder / name
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


texts = st.text("ab07=+-@'\",;\t\n\\ é€😀{}", min_size=1, max_size=6).filter(
    lambda t: t == t.strip()
)
_money, _rate = st.floats(0, 1e9), st.floats(0, 1)
_candidates = st.fixed_dictionaries(
    {"bid": _money, "pctr": _rate},
    optional={"campaign": texts, "item": texts, "pcvr": _rate}
    | {"shown_at": st.integers(1, 100), "clicked": st.just(1)},
)
# A log may begin at any time, but spans at most 3,660 days.
_times = st.shared(st.integers(10**15, 4 * 10**15)).flatmap(
    lambda first: st.integers(first, first + 3_660 * 86_400 * 10**6)
)
logs = st.lists(
    st.fixed_dictionaries(
        {
            "id": texts,
            "ts": _times,
            "candidates": st.lists(_candidates, max_size=3),
        },
        optional={"query": texts, "slots": st.integers(0, 100), "reserve": _money},
    ),
    min_size=1,
    max_size=5,
    unique_by=lambda search: search["id"],
)


def table(folder, *lines, name="log"):
    return str(saved(folder, "\n".join(lines) + "\n", name))


def settled(source, **reading):
    """A log's ads as a run gets them, before any are rebuilt, and the count of its repeats."""
    config = configure({"input": reading})
    spans = list(Schedule(load_log(source, config), config.settings.calendar).spans())
    searches = [search for span in spans for search in plain(span.batch)]
    ads = [{"id": search["id"]} | ad for search in searches for ad in search["candidates"]]
    return ads, sum(int(span.duplicates.sum()) for span in spans)
