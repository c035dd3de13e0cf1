"""Puts the live page's styles and scripts, and a folder's figures, into one file."""

from base64 import b64encode
from hashlib import sha256
from pathlib import Path
from typing import Any

import pyarrow as pa

from adpace.comparison.result import FILE, Comparison
from adpace.page import document
from adpace.report.comparison import comparison_view
from adpace.report.run import run_view
from adpace.results.result import SUMMARY, load
from adpace.results.run_folder import REPORT
from pacer.errors import InputError
from producers.writers import replacing

_HERE = Path(__file__).parent


def write_report(folder: Path) -> Path:
    """Write the report of a folder's run or comparison, or of the newer if it has both."""
    found = [path for path in (folder / SUMMARY, folder / FILE) if path.is_file()]
    if not found:
        reason = f"it has no {SUMMARY} or {FILE}" if folder.is_dir() else "it is not a folder"
        raise InputError(f"cannot report on {folder}: {reason}. Make one with --out.")
    try:
        if max(found, key=lambda path: path.stat().st_mtime_ns).name == FILE:
            view = comparison_view(Comparison.load(folder))
            page = _page(view, _HERE / "comparison.html", _HERE / "comparison.js")
        else:
            page = _page(run_view(load(folder)), document.RUN, _HERE / "run.js")
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, pa.ArrowException) as error:
        raise InputError(
            f"the folder {folder} is damaged: {type(error).__name__}: {error}"
        ) from None
    with replacing(folder / REPORT) as draft:
        draft.write_bytes(page.encode())
    return folder / REPORT


def _page(view: dict[str, Any], body: Path, script: Path) -> str:
    scripts = [path.read_text("utf-8") for path in document.scripts(script)]
    allowed = (f"'sha256-{b64encode(sha256(s.encode()).digest()).decode()}'" for s in scripts)
    policy = f"{document.POLICY}; style-src 'unsafe-inline'; script-src {' '.join(allowed)}"
    head = [
        f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
        f"<style>{document.STYLE.read_text('utf-8')}</style>",
    ]
    reader = [document.data("figures", view), *(f"<script>{text}</script>" for text in scripts)]
    return document.html(head, reader, body)
