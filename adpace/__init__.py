"""A streaming simulator and pacer for sponsored-search budgets.

The names here are the public Python interface. Each loads when it is first used, so that the
command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from adpace.packages import share_names

if TYPE_CHECKING:
    from adpace.checks import check_pacer as check_pacer
    from adpace.client import RulesClient as RulesClient
    from adpace.comparison import compare as compare
    from adpace.results.result import Result as Result
    from adpace.results.result import load as load
    from adpace.runs.simulate import simulate as simulate
    from pacer.errors import AdpaceError as AdpaceError
    from pacer.errors import InputError as InputError
    from pacer.model.campaigns import Campaigns as Campaigns
    from pacer.model.landscape import Curves as Curves
    from pacer.model.rules import EXPONENTIAL as EXPONENTIAL
    from pacer.model.rules import LINEAR as LINEAR
    from pacer.model.rules import NO_CAP as NO_CAP
    from pacer.model.rules import RECIPROCAL as RECIPROCAL
    from pacer.model.rules import Rules as Rules
    from pacer.policies.base import MIN_SPEND as MIN_SPEND
    from pacer.policies.base import ROI_TARGET as ROI_TARGET
    from pacer.policies.base import TARGET_CPA as TARGET_CPA
    from pacer.policies.base import Memory as Memory
    from pacer.policies.base import Outcome as Outcome
    from pacer.policies.base import Outlook as Outlook
    from pacer.policies.base import Pacer as Pacer

_EXPORTS = {
    "adpace.checks": ("check_pacer",),
    "adpace.client": ("RulesClient",),
    "adpace.comparison": ("compare",),
    "adpace.results.result": ("Result", "load"),
    "adpace.runs.simulate": ("simulate",),
    "pacer.model.campaigns": ("Campaigns",),
    "pacer.errors": ("AdpaceError", "InputError"),
    "pacer.model.landscape": ("Curves",),
    "pacer.policies.base": (
        "Pacer",
        "Memory",
        "Outlook",
        "Outcome",
        "MIN_SPEND",
        "ROI_TARGET",
        "TARGET_CPA",
    ),
    "pacer.model.rules": ("Rules", "RECIPROCAL", "EXPONENTIAL", "LINEAR", "NO_CAP"),
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'adpace' has no attribute {name!r}")
    share_names()
    globals()[name] = found = getattr(import_module(_HOMES[name]), name)
    return found


def __dir__() -> list[str]:
    return __all__
