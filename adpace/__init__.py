"""A streaming simulator and pacer for sponsored-search budgets.

The names here are the public Python interface. Each loads when it is first used, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from adpace.checks import check_pacer as check_pacer
    from adpace.comparison import compare as compare
    from adpace.results.result import Result as Result
    from adpace.results.result import load as load
    from adpace.runs.simulate import simulate as simulate
    from pacer.errors import AdpaceError as AdpaceError
    from pacer.errors import InputError as InputError
    from pacer.policies.base import Pacer as Pacer
    from pacer.rules import Rules as Rules

_HOMES = {
    "AdpaceError": "pacer.errors",
    "InputError": "pacer.errors",
    "Pacer": "pacer.policies.base",
    "Result": "adpace.results.result",
    "Rules": "pacer.rules",
    "check_pacer": "adpace.checks",
    "compare": "adpace.comparison",
    "load": "adpace.results.result",
    "simulate": "adpace.runs.simulate",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'adpace' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return __all__
