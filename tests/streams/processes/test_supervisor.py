import os
import sys

import pytest

from pacer.errors import InputError, RunError
from streams.processes.supervisor import Supervisor
from testbed.runs import eventually


def failing(status):
    script = f"import sys; print('Error: the disk is full', file=sys.stderr); sys.exit({status})"
    return Supervisor([sys.executable, "-c", script], os.environ, 1)


def test_a_crash_loop_ends_the_run_with_the_last_cause(caplog):
    with failing(1) as workers, pytest.raises(RunError, match=r"keeps dying.*the disk is full"):
        eventually(lambda: workers.check(progress=0))
    assert caplog.text.count("is started again") == 2


def test_crashes_between_which_windows_close_are_no_loop(caplog):
    def check():
        workers.check(progress=len(caplog.records))
        return len(caplog.records) == 5

    with failing(1) as workers:
        assert eventually(check)


def test_bad_input_is_not_tried_again(caplog):
    with failing(2) as workers, pytest.raises(InputError, match=r"^the disk is full$"):
        eventually(lambda: workers.check(progress=0))
    assert not caplog.records
