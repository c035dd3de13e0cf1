"""The shape of the source: no import circle, no crowded folder, and a word on each folder."""

import ast
import re
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp
import pytest

ROOT = Path(__file__).parents[1]
PACKAGES = ("adpace", "streams", "producers", "pacer")
FOLDERS = sorted({path.parent for name in PACKAGES for path in (ROOT / name).rglob("*.py")})


def circle_in(*packages):
    """Imports inside functions and under TYPE_CHECKING count too."""
    graph = grimp.build_graph(*packages, cache_dir=None)
    imports = {name: graph.find_modules_directly_imported_by(name) for name in graph.modules}
    try:
        TopologicalSorter(imports).prepare()
    except CycleError as error:
        return error.args[1]
    return None


def test_no_modules_import_each_other_in_a_circle():
    assert circle_in(*PACKAGES) is None


def test_a_circle_that_hides_in_a_function_is_found(tmp_path, monkeypatch):
    (folder := tmp_path / "circular").mkdir()
    (folder / "__init__.py").touch()
    (folder / "one.py").write_text("import circular.two")
    (folder / "two.py").write_text("def later():\n    import circular.one")
    monkeypatch.syspath_prepend(tmp_path)
    assert set(circle_in("circular")) == {"circular.one", "circular.two"}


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
