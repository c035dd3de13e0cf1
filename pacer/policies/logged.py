from pacer.model.rules import Rules
from pacer.policies.base import Memory, Outlook, Pacer


class Logged(Pacer):
    """Repeat what the log's own pacer did in each search: the baseline for a log that was paced.

    A campaign bids its logged paced bid where it passed the throttle, and stays out where it did
    not. That is finer than a window's rules, so the auction reads it from the searches.

    Weakness: it does not react. With another budget or auction it still bids as it did.
    """

    name = "logged"

    def rules(self, state: Memory, outlook: Outlook) -> Rules:
        return Rules()
