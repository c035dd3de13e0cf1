"""Keeps our three other packages reachable beside a user's own `producers`, `streams` or `pacer`.

Python has one module for a name, so the two packages share it: each finds its own submodules in
its own folder. Our `__init__` files there are empty, so nothing of ours is lost that way.
"""

import os
import pkgutil
import sys
from importlib import import_module
from importlib.util import find_spec, module_from_spec, spec_from_file_location
from pathlib import Path

_OURS = {name: Path(__file__).parents[1] / name for name in ("pacer", "producers", "streams")}


def load_ours() -> None:
    """For a command: the names are ours, and none of the user's code runs."""
    for name, folder in _OURS.items():
        if name not in sys.modules and (
            spec := spec_from_file_location(name, folder / "__init__.py")
        ):
            sys.modules[name] = module_from_spec(spec)


def share_names() -> None:
    """For a program: a name stays the user's, and their package also finds our submodules."""
    for name, ours in _OURS.items():
        loaded = sys.modules.get(name)
        spec = getattr(loaded, "__spec__", None) or (None if loaded else find_spec(name))
        folders = [*map(Path, spec.submodule_search_locations or ())] if spec else []
        if spec is None or any(folder.resolve() == ours.resolve() for folder in folders):
            continue
        if not folders:
            raise _clash(name, spec.origin or name, "")
        try:
            theirs = import_module(name)
        except Exception as error:  # The user's package may raise anything.
            raise _clash(name, folders[0], f", and fails to load ({error!r})") from error
        for part in sorted(_modules(ours) & (_modules(*folders) | vars(theirs).keys())):
            raise _clash(name, folders[0], f", and both have a {part!r}")
        theirs.__path__.append(str(ours))


def find_plugins_here(modules: list[str]) -> None:
    """Let these modules, and those that they import, be found in the working folder."""
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    for name, ours in _OURS.items():
        path, theirs = import_module(name).__path__, Path.cwd() / name
        for wanted in (
            f"{module}.".split(".")[1] for module in modules if f"{module}.".startswith(f"{name}.")
        ):
            if theirs != ours and wanted in _modules(theirs) & _modules(ours):
                raise _clash(name, theirs, f", and both have a {wanted!r}")
            if not wanted and (theirs.is_dir() or theirs.with_suffix(".py").exists()):
                raise _clash(name, theirs if theirs.is_dir() else theirs.with_suffix(".py"), "")
        if theirs.is_dir() and str(theirs) not in path:
            path.append(str(theirs))


def _modules(*folders: Path) -> set[str]:
    return {module.name for module in pkgutil.iter_modules(map(str, folders))}


def _clash(name: str, path: Path | str, detail: str) -> ImportError:
    return ImportError(
        f"{os.path.abspath(path)} has the name of adpace's own package {name!r}{detail}. Rename "
        "it, or move it into a package of your own.",
        name=name,
    )
