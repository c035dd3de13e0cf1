"""Renews the README's picture, from a real demo: python -m tests.docs.demo_picture"""

import os
import pty
import subprocess
import sys

from streams.broker.node import free_ports
from tests.docs.tutorials import ROOT, photograph


def main():
    (port,) = free_ports(1)
    screen, terminal = pty.openpty()  # Only at a terminal does the page stay up.
    command = [sys.executable, "-m", "adpace", "demo", "--port", str(port)]
    with subprocess.Popen(command, stdout=terminal, stderr=terminal) as demo:
        os.close(terminal)
        try:
            printed = b""
            while b"until Ctrl-C" not in printed:
                printed += os.read(screen, 1 << 16)
            photograph(f"http://127.0.0.1:{port}/", ROOT / "docs/images/live-page.png", 1000)
        finally:
            demo.terminate()


if __name__ == "__main__":
    main()
