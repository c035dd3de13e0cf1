"""Passwords from the environment. No message here repeats one."""

from pathlib import Path

from pacer.errors import InputError


class Secret(str):
    """A password that hides when a library prints the dictionary of options that holds it."""

    def __repr__(self) -> str:
        return "'<hidden>'"


def read_secret(given: dict[str, str], prefix: str, name: str) -> Secret | None:
    """Read a secret from NAME or NAME_FILE. `given` has the variables, without their `prefix`."""
    file_name = f"{name}_FILE"
    if file_name not in given:
        return Secret(given[name]) if name in given else None
    if name in given:
        raise InputError(f"Set {prefix}{name} or {prefix}{file_name}, not both.")
    path = Path(given[file_name]).expanduser()
    # The path is not repeated: it may be the password itself, put in the wrong variable.
    subject = f"The file that {prefix}{file_name} names"
    try:
        secret = path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise InputError(f"{subject} cannot be read: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{subject} is not UTF-8 text.") from None
    if not secret or "\n" in secret or "\0" in secret:
        raise InputError(f"{subject} must hold the password on one line, and nothing else.")
    if not path.is_file():
        # A pipe can be read only once, so a child process is given what was in it.
        del given[file_name]
        given[name] = secret
    return Secret(secret)
