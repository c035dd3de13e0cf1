"""Follows a tutorial as its reader would, in one shell. To renew its output and pictures:

    python -m tests.docs.tutorials [docs/tutorials/NAME.md ...]

| In the page | The reader |
|---|---|
| An `sh` block | Runs it. A `text` block right after it is all that it prints |
| An `sh` block that ends in `&` | Runs it, and waits for the lines of the `text` block |
| "Save this as `NAME`:" and a block | Writes that file |
| A picture with a title | Opens the file or the address that the title names |
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

from streams.broker.node import free_ports
from testbed.runs import eventually

ROOT = Path(__file__).parents[2]
TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))
STEP = re.compile(
    r"Save\sthis\sas\s`(?P<file>[^`]+)`:\n\n```\w+\n(?P<content>.*?)^```\n"
    r"|^```sh\n(?P<commands>.*?)^```\n(?:\n```text\n(?P<output>.*?)^```\n)?"
    r'|^!\[[^\]]*\]\((?P<picture>\S+) "(?P<source>[^"]+)"\)',
    re.M | re.S,
)
INSTALL = "make install\nsource .venv/bin/activate\n"
"""What the tests' own environment stands in for."""
_END = "-- the block has ended --"


class Reader:
    """A shell in a folder that has the repository's examples."""

    def __init__(self, folder, replacements):
        (folder / "examples").symlink_to(ROOT / "examples")
        self._screen, self._read, self._replacements = folder / "screen", 0, replacements
        environment = os.environ | {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "PYTHONUNBUFFERED": "1",
            "COLUMNS": "100",
            "no_proxy": "127.0.0.1",
        }
        with self._screen.open("ab") as screen:
            self._shell = subprocess.Popen(
                ["bash", "-e", "-o", "pipefail"],
                stdin=subprocess.PIPE,
                stdout=screen,
                stderr=screen,
                cwd=folder,
                env=environment,
                text=True,
                start_new_session=True,
            )

    @property
    def folder(self):
        return Path(self.run("pwd\n").strip())

    def here(self, text):
        for written, used in self._replacements.items():
            text = text.replace(written, used)
        return text

    def run(self, commands, until=""):
        """What they print, in the page's own ports. It waits for the lines of `until` too."""
        commands = self.here(commands.removeprefix(INSTALL))
        self._shell.stdin.write(f"{{\n{commands}}} < /dev/null\necho '{_END}'\n")
        self._shell.stdin.flush()
        wanted = [_END, *self.here(until).splitlines()]

        def printed():
            text = self._screen.read_text()[self._read :]
            assert self._shell.poll() is None, f"{commands}failed:\n{text}"
            return all(f"{line}\n" in text for line in wanted) and text

        try:
            text = eventually(printed, 200)
        except AssertionError as error:
            raise AssertionError(f"{error}\n{commands}{self._screen.read_text()[-2000:]}") from None
        self._read += len(text)
        for written, used in self._replacements.items():
            text = text.replace(used, written)
        # Only the first run after an install compiles.
        lines = [line for line in text.splitlines() if not line.startswith((_END, "Compiling "))]
        return "".join(f"{line.rstrip()}\n" for line in lines)

    def close(self):
        with suppress(ProcessLookupError):
            os.killpg(self._shell.pid, signal.SIGTERM)
        self._shell.communicate()


@contextmanager
def reading(folder, replacements=None):
    ports = dict(zip(("9092", "8080"), free_ports(2), strict=True))
    places = {
        f"{before}{written}": f"{before}{port}"
        for written, port in ports.items()
        for before in ("127.0.0.1:", "--port ")
    }
    reader = Reader(folder, places | (replacements or {}))
    try:
        yield reader
    finally:
        reader.close()


def follow(text, reader, look=None):
    """Yields each step that shows its output, with what it really printed."""
    for step in STEP.finditer(text):
        if step["file"]:
            (reader.folder / step["file"]).write_text(reader.here(step["content"]))
        elif step["picture"]:
            address = reader.here(step["source"])
            if not address.startswith("http"):
                assert (reader.folder / address.partition("#")[0]).is_file()
                address = f"{reader.folder.as_uri()}/{address}"
            if look:
                look(address, step["picture"])
        elif step["commands"].endswith("&\n"):
            reader.run(step["commands"], until=step["output"])
        else:
            printed = reader.run(step["commands"])
            if step["output"] is not None:
                yield step, printed


def photograph(address, path, height=760):
    from tests.watching import chromium, opened

    with (
        chromium() as browser,
        opened(browser, address, viewport={"width": 1280, "height": height}) as page,
    ):
        page.locator("dialog .js-line" if "#" in address else ".js-line").first.wait_for()
        page.wait_for_timeout(1500)
        page.screenshot(path=path, full_page="#" not in address and height < 900)


def renew(page):
    text = page.read_text()
    with tempfile.TemporaryDirectory() as folder, reading(Path(folder)) as reader:
        steps = [*follow(text, reader, lambda url, name: photograph(url, page.parent / name))]
    for step, printed in reversed(steps):
        text = text[: step.start("output")] + printed + text[step.end("output") :]
    page.write_text(text)


if __name__ == "__main__":
    for page in [*map(Path, sys.argv[1:])] or TUTORIALS:
        renew(page)
