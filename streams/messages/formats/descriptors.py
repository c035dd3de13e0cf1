"""Protobuf's message types: from a registry's schema, or from a descriptor file."""

import re
import subprocess
import sys
import tempfile
from base64 import b64decode
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import cache
from importlib import import_module
from pathlib import Path

from google.protobuf.descriptor import Descriptor, FileDescriptor
from google.protobuf.descriptor_pb2 import DescriptorProto, FileDescriptorProto, FileDescriptorSet
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError

from pacer.errors import InputError, RunError, suggest
from producers.readers.formats.avro.schema import BadSchema

_IMPORT = re.compile(r"""\bimport\s*(?:public|weak)?\s*["']([^"']+)["']""")
_MAP_ENTRY = re.compile(r"\boption\s+map_entry\s*=\s*true\b")
_STAND_IN = "no_standard_descriptor_accessor"
"""An option with no effect on the bytes. It marks `map_entry`, which protoc lets no text set."""
_GOOGLES = re.compile(r"google/(protobuf|type)/\w+\.proto")
_OPTIONS = ("File", "Message", "Field", "Enum", "EnumValue")
# Confluent's registry takes these two as known, so a schema imports them with no reference.
_CONFLUENTS = {
    "confluent/type/decimal.proto": """syntax = "proto3"; package confluent.type;
        message Decimal { bytes value = 1; uint32 precision = 2; int32 scale = 3; }""",
    "confluent/meta.proto": """syntax = "proto3"; package confluent;
        import "google/protobuf/descriptor.proto";
        message Meta { string doc = 1; map<string, string> params = 2; repeated string tags = 3; }
        """
    + "".join(
        f"extend google.protobuf.{kind}Options {{ Meta {name}_meta = 1088; }}"
        for kind, name in zip(
            _OPTIONS, ("file", "message", "field", "enum", "enum_value"), strict=True
        )
    ),
}
_COMPILE_SECONDS = 60


class _Files:
    """A pool in which each file comes after its imports."""

    def __init__(self) -> None:
        self.pool = DescriptorPool()
        self._added: dict[str, FileDescriptorProto] = {}

    def add(self, file: FileDescriptorProto) -> None:
        if file.name in self._added:
            return
        self._add_known(file.dependency)
        try:
            self.pool.Add(file)
        except TypeError as error:
            raise BadSchema(str(error).rpartition("descriptor pool: ")[2]) from None
        self._added[file.name] = file

    def add_schema(self, name: str, text: str) -> None:
        """Add a registered schema: a descriptor in Base64, or the text of a .proto file."""
        try:
            file = FileDescriptorProto.FromString(b64decode(text.strip(), validate=True))
        except (ValueError, DecodeError):
            self._add_known(_IMPORT.findall(text))
            imports = FileDescriptorSet(file=self._added.values()).SerializeToString()
            text = _MAP_ENTRY.sub(f"option {_STAND_IN} = true", text)
            file = FileDescriptorProto.FromString(_compile(text, imports))
            for message in file.message_type:
                _settle_maps(message)
        file.name = name
        self.add(file)

    def _add_known(self, names: Iterable[str]) -> None:
        for name in names:
            if name in self._added:
                continue
            if name in _CONFLUENTS:
                self.add_schema(name, _CONFLUENTS[name])
            elif _GOOGLES.fullmatch(name):
                with suppress(ImportError):
                    module = import_module(name.removesuffix(".proto").replace("/", ".") + "_pb2")
                    self.add(FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb))


def _settle_maps(message: DescriptorProto) -> None:
    """Number nested types as a registry does, and restore the map entries that the text declared.

    A message's path counts only the types in the text, and not the one that protoc adds for a map.
    """
    message.nested_type.sort(key=lambda nested: nested.options.map_entry)
    for nested in message.nested_type:
        _settle_maps(nested)
        if getattr(nested.options, _STAND_IN) and [f.name for f in nested.field] == [
            "key",
            "value",
        ]:
            nested.options.map_entry = True


@cache
def _compile(text: str, imports: bytes) -> bytes:
    with tempfile.TemporaryDirectory(prefix="adpace-proto-") as folder:
        source, given, made = (Path(folder, n) for n in ("adpace schema.proto", "in", "out"))
        source.write_text(text, "utf-8")
        given.write_bytes(imports)
        # A process of its own, since the compiler writes to stderr and may abort.
        flags = ["-I.", "--descriptor_set_in=in", "--descriptor_set_out=out", source.name]
        command = [sys.executable, "-P", "-m", "grpc_tools.protoc", *flags]
        done = subprocess.run(command, cwd=folder, capture_output=True, timeout=_COMPILE_SECONDS)
        if done.returncode == 0:
            return FileDescriptorSet.FromString(made.read_bytes()).file[0].SerializeToString()
    lines = done.stderr.decode(errors="replace").splitlines()
    if faults := [line for line in lines if line.startswith(source.name) and "warning" not in line]:
        raise BadSchema(faults[0].replace(f"{source.name}:", "line ")[:200])
    # That is no verdict on the schema, so its messages must not become dead letters.
    raise RunError(f"cannot run protoc: {lines[-1] if lines else f'status {done.returncode}'}")


def from_registry(text: str, references: Sequence[tuple[str, str]]) -> FileDescriptor:
    files, name = _Files(), "the registered schema"
    for each in (*references, (name, text)):
        files.add_schema(*each)
    file = files.pool.FindFileByName(name)
    # A schema that is only an `import public` stands for the one that it imports.
    while not file.message_types_by_name and len(file.public_dependencies) == 1:
        [file] = file.public_dependencies
    return file


def from_file(path: str, message: str | None) -> Descriptor:
    """Find a message type in a descriptor file: by default, the one that no other holds."""
    hint = "Make one with protoc --include_imports --descriptor_set_out=FILE"
    try:
        listed = FileDescriptorSet.FromString(Path(path).expanduser().read_bytes()).file
    except OSError as error:
        raise InputError(f"cannot read input.proto_file {path}: {error.strerror}") from None
    except DecodeError:
        listed = ()
    if not listed:
        raise InputError(f"input.proto_file {path} is not a descriptor set. {hint}")
    files = _Files()
    try:
        for file in listed:
            files.add(file)
    except BadSchema as error:
        raise InputError(f"cannot use input.proto_file {path}: {error}. {hint}") from None
    tops = [files.pool.FindFileByName(file.name).message_types_by_name.values() for file in listed]
    if message is None:
        held = {field.message_type for each in tops[-1] for field in each.fields}
        if len(found := [each for each in tops[-1] if each not in held]) == 1:
            return found[0]
        names = ", ".join(each.full_name for each in found or tops[-1]) or "none"
        raise InputError(f"set input.proto_message to one of the messages of {path}: {names}")
    every = [each for top in tops for each in top]
    for each in every:  # It grows by the nested types.
        every += each.nested_types
    found = [each for each in every if each.full_name == message.removeprefix(".")]
    if len(found := found or [each for each in every if each.name == message]) != 1:
        near = suggest(message, [each.full_name for each in found or every])
        raise InputError(
            f"input.proto_message {message!r} names no single message of {path}. {near}"
        )
    return found[0]
