"""The manual hangs together: its links lead somewhere, and its index and lists are whole."""

import re
from pathlib import Path
from urllib.parse import unquote

import click
import pytest
from markdown_it import MarkdownIt

from adpace.cli import main
from pacer.model.settings import Settings

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = sorted([*DOCS.rglob("*.md"), ROOT / "README.md", ROOT / "CONTRIBUTING.md"])
COMMANDS = (DOCS / "reference/commands.md").read_text()


def tokens(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def links(page):
    """Each link and picture within the repository, as a path and an anchor."""
    for token in (child for block in tokens(page) for child in block.children or ()):
        target = unquote(token.attrs.get("href") or token.attrs.get("src") or "")
        if target and not re.match(r"\w+:", target):
            path, _, anchor = target.partition("#")
            yield (page.parent / path).resolve() if path else page, anchor


def anchors(page):
    """As GitHub makes them from the headings."""
    found, blocks = [], tokens(page)
    for at, block in enumerate(blocks):
        if block.type == "heading_open":
            text = "".join(child.content for child in blocks[at + 1].children)
            found.append(re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-"))
    return {*found, *(f"{name}-{n}" for name in found for n in range(1, found.count(name)))}


def broken_links(page):
    return [
        f"{path.name}#{anchor}"
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_and_anchor_leads_somewhere(page):
    assert broken_links(page) == []


def test_a_missing_page_picture_or_heading_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# The `x` way\n[1](#the-x-way) [2](a.md#no) [3](b.md) ![4](c.png) `[5](d)`")
    assert broken_links(page) == ["a.md#no", "b.md#", "c.png#"]


def test_the_index_lists_every_page_and_every_picture_is_shown():
    index = DOCS / "README.md"
    assert {*DOCS.rglob("*.md")} - {path for path, _ in links(index)} == {index}
    assert {*(DOCS / "images").iterdir()} <= {path for page in PAGES for path, _ in links(page)}


def test_the_pages_that_the_source_names_exist():
    folders = ("adpace", "streams", "producers", "pacer", "examples", "benchmarks")
    files = [path for name in folders for path in (ROOT / name).rglob("*.py")]
    named = {name for path in files for name in re.findall(r"docs/[\w/-]+\.md", path.read_text())}
    assert named and [name for name in named if not (ROOT / name).exists()] == []


def test_the_reference_lists_every_command_and_setting():
    listed = set(re.findall(r"^\| `adpace (\w+)", COMMANDS, re.M))
    assert listed == set(main.list_commands(click.Context(main)))
    table = COMMANDS.partition("| Key | Default |")[2].partition("\n\n")[0]
    keys = {key for row in table.splitlines()[2:] for key in row.split("|")[1].split("`")[1::2]}
    assert keys == Settings.model_fields.keys() - {"tables", "one_account"} | {"input.*"}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_the_commands_that_a_page_shows_have_the_flags_that_it_gives_them(page):
    code = [block.content for block in tokens(page) if block.type == "fence"]
    inline = (child for block in tokens(page) for child in block.children or ())
    code += [child.content for child in inline if child.type == "code_inline"]
    lines = "\n".join(code).replace("\\\n", " ")
    for name, rest in re.findall(r"^(?:\$ )?adpace ([a-z]+)\b(.*?)(?: [|&#].*)?$", lines, re.M):
        command = main.get_command(click.Context(main), name)
        assert command, f"adpace {name}"
        nested = [command, *getattr(command, "commands", {}).values()]
        options = [option for each in nested for option in each.params]
        known = {flag for option in options for flag in (*option.opts, *option.secondary_opts)}
        assert set(re.findall(r"(?<!\S)--[\w-]+", rest)) <= {*known, "--help"}, f"{name}{rest}"
