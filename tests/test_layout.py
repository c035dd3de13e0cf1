"""The shape of the source: no import circle, no crowded folder, and a word on each folder."""

import ast
import re
from collections import defaultdict
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("adpace", "streams", "producers", "pacer")
FOLDERS = sorted({path.parent for name in PACKAGES for path in (ROOT / name).rglob("*.py")})


def circle_in(*packages):
    """Return files or folders that stand side by side, at any depth, and import each other.

    Imports inside functions and under TYPE_CHECKING count too.
    """
    graph = grimp.build_graph(*packages, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    siblings = defaultdict(set)
    for name, imported in imports.items():
        for ours, theirs in ((name.split("."), other.split(".")) for other in imported):
            for depth in range(1, min(len(ours), len(theirs)) + 1):
                if ours[:depth] != theirs[:depth]:
                    siblings[".".join(ours[:depth])].add(".".join(theirs[:depth]))
                    break
    try:
        TopologicalSorter(imports).prepare()
        TopologicalSorter(siblings).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_no_files_or_folders_import_each_other_in_a_circle():
    assert circle_in(*PACKAGES) is None


def test_a_circle_that_hides_in_a_function_is_found(tmp_path, monkeypatch):
    (folder := tmp_path / "circular").mkdir()
    (folder / "__init__.py").touch()
    (folder / "one.py").write_text("import circular.two")
    (folder / "two.py").write_text("def later():\n    import circular.one")
    monkeypatch.syspath_prepend(tmp_path)
    assert set(circle_in("circular")) == {"circular.one", "circular.two"}


def test_folders_that_import_each_other_are_found_though_no_files_do(tmp_path, monkeypatch):
    for name, other in ("left", "right"), ("right", "left"):
        (folder := tmp_path / "tangled" / name).mkdir(parents=True)
        for empty in (folder.parent / "__init__.py", folder / "__init__.py", folder / "low.py"):
            empty.touch()
        (folder / "high.py").write_text(f"import tangled.{other}.low")
    monkeypatch.syspath_prepend(tmp_path)
    assert set(circle_in("tangled")) == {"tangled.left", "tangled.right"}


ASKING = re.compile(
    r"""
      \.(mode|replayed)\b(?!,$)                     # Reading it, unless only to copy it to JSON
    | ^(?!\s*"\w+":).*\.(mode|replayed),$
    | \.get\("mode"|\["mode"\]|[=!]=\ "(steering|shadow)"
    | \bas_of\ (is|and|or)\b|\b(if|not)\ (\w+\.)*as_of\b(?!\ [<>=])
    | \b(steering|steers|shadow|live|replayed):\ bool  # A flag that is passed down
    | (isinstance|issubclass)\(.*\b(Replay|Live|Shadow|Steering)\b
    | \ is\ (not\ )?(Replay|Shadow|Steering)\b
    """,
    re.VERBOSE | re.MULTILINE,
)


@pytest.mark.parametrize(
    "source",
    [
        "f(settings.mode)",
        "x = not plan.replayed",
        "x = tick.as_of is None",
        'x = mode == "shadow"',
        "def f(steering: bool): ...",
        "    plan.replayed,",
        "x = 1 if self.as_of else 2",
        "x = isinstance(kind, Steering)",
    ],
)
def test_each_way_to_ask_for_the_kind_of_run_is_seen(source):
    assert ASKING.search(source)


def test_at_most_ten_files_ask_for_the_kind_of_run():
    """Other code asks for what it needs to know: a method of `Kind`, or `settings.sees_losses`."""
    files = (path for name in PACKAGES for path in (ROOT / name).rglob("*.[pj][ys]"))
    asking = [str(path.relative_to(ROOT)) for path in files if ASKING.search(path.read_text())]
    assert len(asking) <= 10, "\n".join(sorted(asking))


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: str(folder.relative_to(ROOT)))
def test_a_folder_says_what_it_holds_and_is_not_crowded(folder):
    assert ast.get_docstring(ast.parse((folder / "__init__.py").read_text()))
    assert len([*folder.glob("[!_]*.py")]) <= 12


@pytest.mark.parametrize(
    ("folder", "forbidden"),
    [
        ("tests", {"benchmarks"}),
        ("benchmarks", {"tests"}),
        ("testbed", {"tests", "benchmarks"}),
        *((name, {"tests", "benchmarks", "testbed"}) for name in PACKAGES),
    ],
)
def test_tests_and_benchmarks_share_code_only_through_the_testbed(folder, forbidden):
    importing = re.compile(rf"^\s*(?:from|import) (?:{'|'.join(forbidden)})\b", re.M)
    files = sorted((ROOT / folder).rglob("*.py"))
    assert files and [path for path in files if importing.search(path.read_text())] == []
