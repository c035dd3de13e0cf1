"""`check_pacer`: finds what would make a pacer fail, or give another result through Kafka."""

from typing import Any

from adpace.checks.suite import CHECKS
from adpace.config import configure
from pacer.errors import AdpaceError, InputError
from pacer.policies.base import Pacer


def check_pacer(pacer: str | type[Pacer], **settings: Any) -> None:
    """Run a pacer, given as a class or a name, on a few small markets with awkward campaigns.

    Keywords are settings, as for `simulate`. The first check that fails raises InputError, with
    its name and the cause. docs/reference/pacers.md lists the checks.

        adpace.check_pacer("my_pacer:MyPacer", **{"my-pacer.step": 0.2})
    """
    if not (isinstance(pacer, str) or (isinstance(pacer, type) and issubclass(pacer, Pacer))):
        raise InputError(f"{pacer!r} is neither a pacer's name nor a subclass of adpace.Pacer")
    config = configure(settings, {"pacer": pacer})
    for name, check in CHECKS.items():
        try:
            check(config)
        except AdpaceError as error:
            raise InputError(
                f"{config.settings.pacer} fails the check {name!r}: {error}"
            ) from error
