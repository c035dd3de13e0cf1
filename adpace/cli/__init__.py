"""The command line. Each command is a module that imports its real work only when it runs."""

import keyword
import logging
import sys
from importlib import import_module
from typing import Any

import click

from adpace.cli import startup
from adpace.packages import load_ours

load_ours()  # Before any command imports them.

_COMMANDS = {
    "demo": "kafka",
    "simulate": "replays",
    "stream": "kafka",
    **dict.fromkeys(("compare", "validate", "reproduce", "report", "explain"), "replays"),
    **dict.fromkeys(("generate", "import", "inspect"), "files"),
    **dict.fromkeys(("broker", "replay", "worker"), "kafka"),
    **dict.fromkeys(
        ("campaign", "settings", "halt", "history", "ledger", "savepoint"), "operating"
    ),
}
"""The folder of each, in the order that --help lists them."""
_INTERRUPTED = 1


class _Warnings(logging.Handler):
    """Looks standard error up each time, since a progress bar stands in for it."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + record.getMessage(), file=sys.stderr, flush=True)


class _Commands(click.Group):
    def __call__(self, *args: Any, **kwargs: Any) -> Any:
        """Only the installed program and `python -m adpace` come this way."""
        startup.own_this_process()
        return super().__call__(*args, **kwargs)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        module = cmd_name + "_" * keyword.iskeyword(cmd_name)
        return import_module(f"{__name__}.{_COMMANDS[cmd_name]}.{module}").command

    def resolve_command(self, ctx: click.Context, args: list[str]) -> Any:
        found = super().resolve_command(ctx, args)
        if found[0] != "broker" and not set(ctx.help_option_names) & set(args):
            startup.spare_arrow_pandas()
        return found

    def invoke(self, ctx: click.Context) -> Any:
        from pacer.errors import AdpaceError

        logger, handler = logging.getLogger("adpace"), _Warnings()
        logger.addHandler(handler)
        logger.setLevel(logging.INFO)
        try:
            return super().invoke(ctx)
        except AdpaceError as error:
            message, status = f"Error: {error}", error.exit_status
        except BrokenPipeError:
            raise  # Click ends quietly, as `| head` expects.
        except OSError as error:
            message, status = f"Error: {error}", 1
        except KeyboardInterrupt:
            message, status = "Interrupted.", _INTERRUPTED
        finally:
            logger.removeHandler(handler)
        click.echo(message, err=True)
        raise click.exceptions.Exit(status)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="adpace")
def main() -> None:
    """Replay search logs through ad auctions, and pace each campaign's budget."""
