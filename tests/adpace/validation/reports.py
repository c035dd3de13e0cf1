"""Runs `validate` on tables, with windows that are long enough to be quick."""

from adpace.config import configure
from adpace.inputs import load_campaigns, load_log
from adpace.validation.validating import validate
from tests.shown_logs import sheet_for


def validated(log, sheet=None, **settings):
    config = configure({"window_seconds": 1800}, settings)
    rows = load_campaigns(sheet_for(log) if sheet is None else sheet, config)
    return validate(config, rows, load_log(log, config), pacer=settings.get("pacer"))


def causes(report):
    return [each["cause"] for each in report["causes"]]


def settles(report, log, sheet=None):
    return validated(log, sheet, **report["settings"])["matches"]
