import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from streams.processes.children import interrupt_on_termination, scratch_folder, spawn, stop

PARENT = """
import sys, time
from streams.processes import children
children._HAS_DEATH_SIGNAL &= sys.argv[1] == "death signal"
with children.scratch_folder("adpace-test-") as folder:
    child = children.spawn(["sh", "-c", "echo $$ $0; exec sleep 600", folder])
    time.sleep(600)
"""


def eventually(condition):
    deadline = time.monotonic() + 30
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.02)
    return condition()


def ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def shell(script):
    """A running shell, and the first line that it printed."""
    child = spawn(["sh", "-c", script], stdout=subprocess.PIPE, text=True)
    with child.stdout:
        return child, child.stdout.readline()


@pytest.mark.slow
@pytest.mark.parametrize("means", ["death signal", "watching shell"])
def test_a_killed_parent_leaves_no_child_and_no_folder(means):
    parent = spawn([sys.executable, "-c", PARENT, means], stdout=subprocess.PIPE, text=True)
    with parent:
        pid, folder = parent.stdout.readline().rstrip().split(maxsplit=1)
        expected = 2 if means == "death signal" and sys.platform == "linux" else 3
        assert eventually(lambda: len(psutil.Process(parent.pid).children()) == expected)
        assert os.path.isdir(folder)
        parent.kill()
    assert eventually(lambda: ended(int(pid)))
    assert eventually(lambda: not os.path.exists(folder))


def test_a_child_outlives_the_thread_that_asked_for_it():
    with ThreadPoolExecutor(1) as pool:
        child, _ = pool.submit(shell, "echo; sleep 0.3; exit 7").result()
    assert child.wait() == 7


def test_a_child_is_out_of_reach_of_the_terminals_ctrl_c():
    child, _ = shell("echo; exec sleep 600")
    assert os.getpgid(child.pid) == child.pid != os.getpgrp()
    stop([child])
    assert child.returncode == -signal.SIGTERM


def test_a_frozen_child_is_woken_to_end_in_good_order():
    child, _ = shell("trap 'exit 3' TERM; echo; while :; do sleep 0.05; done")
    child.send_signal(signal.SIGSTOP)
    stop([child], 30)
    assert child.returncode == 3


def test_a_stubborn_child_is_killed_with_its_own_children():
    child, grandchild = shell("trap '' TERM; sleep 600 & echo $!; wait")
    stop([child], 0.1)
    assert child.returncode == -signal.SIGKILL
    assert eventually(lambda: ended(int(grandchild)))


def test_a_child_that_cannot_start_raises_in_the_caller(tmp_path):
    with pytest.raises(FileNotFoundError):
        spawn([tmp_path / "absent"])
    with pytest.raises(FileNotFoundError):
        spawn(["true"], cwd=tmp_path / "absent")


def test_sigterm_unwinds_the_block_and_the_handler_is_put_back():
    with (
        pytest.raises(KeyboardInterrupt),
        interrupt_on_termination(),
        scratch_folder("adpace-test-") as folder,
    ):
        signal.raise_signal(signal.SIGTERM)
    assert not folder.exists()
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
