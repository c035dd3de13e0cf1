"""An import's three files."""

from collections.abc import Sequence
from pathlib import Path

import tomli_w

from pacer.errors import InputError
from producers.importers.imported import Imported
from producers.writers import replacing, write_campaigns, write_log


def write_import(
    imported: Imported, sources: Sequence[str], out: Path, suffix: str
) -> tuple[Path, Path, Path]:
    """Returns the paths of the log, the campaigns and the settings."""
    if out.exists() and not out.is_dir():
        raise InputError(f"--out {out} is a file, and should be a folder")
    paths = out / f"searches.{suffix}", out / "campaigns.csv", out / "settings.toml"
    for path in paths:
        if path.exists() and any(map(path.samefile, sources)):
            raise InputError(f"the import would overwrite its own input, {path}: use another --out")
    if (out / "summary.json").exists():
        raise InputError(f"{out} is a run folder, whose settings would be lost: use another --out")
    log, campaigns, settings = paths
    write_log(imported.batches, log)
    write_campaigns(imported.campaigns, campaigns)
    with replacing(settings) as draft:
        draft.write_text(tomli_w.dumps(imported.settings), encoding="utf-8")
    return paths
