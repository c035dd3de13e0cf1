"""Tells the changes of revision 2 from earlier ones, which a stored run must read as it did.

Revision 2 tries a change of settings on some windows, and enters a change to a budget group at its
own timestamp. It holds for all changes of a run that began with it. In an older run it holds for
those with the header `revision: 2`.
"""

from typing import Any

from streams.records.run import CHANGE_REVISION, Setup

REVISION_HEADERS = [("revision", b"%d" % CHANGE_REVISION)]


def is_revised(setup: Setup, record: Any) -> bool:
    headers = getattr(record, "headers", None) or ()
    return setup.change_revision >= CHANGE_REVISION or REVISION_HEADERS[0] in headers
