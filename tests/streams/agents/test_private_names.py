"""Each private name that the agents need of Faust and aiokafka is still there, and still used."""

import asyncio
import inspect
import re
from pathlib import Path

import faust
import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.client import AIOKafkaClient
from aiokafka.consumer.group_coordinator import BaseCoordinator, GroupCoordinator
from aiokafka.producer.message_accumulator import MessageAccumulator, MessageBatch
from faust.tables.manager import TableManager
from faust.transport.consumer import ThreadDelegateConsumer
from faust.transport.drivers.aiokafka import AIOKafkaConsumerThread, Producer

import streams
from streams.agents.faust_private import App

OWNERS = {
    "_recovery": TableManager,
    "_create_directories": faust.App,
    "_new_producer": faust.App,
    "_consumer": (faust.App, AIOKafkaConsumerThread),
    "_thread": ThreadDelegateConsumer,
    "_producer_type": Producer,
    "_ensure_producer": Producer,
    "_message_accumulator": AIOKafkaProducer,
    "_batches": MessageAccumulator,
    "_builder": MessageBatch,
    "_coordinator": AIOKafkaConsumer,
    "_pending_exception": GroupCoordinator,
    "_client": BaseCoordinator,
    "_loop": AIOKafkaClient,
}


@pytest.mark.parametrize("name", OWNERS)
def test_the_library_still_uses_the_name(name):
    """One that it no longer used could be overridden, or read, to no effect."""
    for owner in OWNERS[name] if isinstance(OWNERS[name], tuple) else [OWNERS[name]]:
        assert re.search(rf"self\.{name}\b", inspect.getsource(inspect.getmodule(owner)))


def test_no_other_file_reaches_into_an_objects_private_names():
    reach = re.compile(r"(?<!\bself)(?<!\bcls)\._(?!_|replace|asdict|fields)[a-z]\w*")
    root = Path(streams.__file__).parent
    files = [path for path in root.rglob("*.py") if not path.stem.endswith("_private")]
    libraries = re.compile(r"^(from|import) (faust|aiokafka)", re.MULTILINE)
    texts = {path.name: text for path in files if libraries.search(text := path.read_text())}
    assert "app.py" in texts
    assert {name: found for name, text in texts.items() if (found := reach.findall(text))} == {}


def test_looking_for_the_consumer_makes_none():
    async def look():
        app = App("unstarted")
        return app.aiokafka_consumer(), app._consumer

    assert asyncio.run(look()) == (None, None)
