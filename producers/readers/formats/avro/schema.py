"""An Avro schema as a tree of types. Only what a reader of the writer's own schema needs is kept,
so a default or a property that a strict parser would refuse does no harm."""

from dataclasses import dataclass, field
from typing import Any

import orjson

_PRIMITIVES = ("null", "boolean", "int", "long", "float", "double", "bytes", "string")
_MOST_SCALE = 38
_CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
TIME_DIGITS = {"millis": 3, "micros": 6, "nanos": 9}


class BadSchema(ValueError):
    """A schema that cannot be used. The message says why."""


@dataclass
class Field:
    name: str
    type: "Type"
    aliases: tuple[str, ...]


@dataclass(eq=False)
class Type:
    kind: str
    name: str = ""
    """The name of a record, an enum or a fixed, without its namespace."""
    logical: str = ""
    """timestamp, local-timestamp, date, decimal or big-decimal."""
    unknown: str = ""
    """Another logical type, under which the plain value would be misread as a number or a time."""
    digits: int = 0
    """The digits after the point: of a decimal, or of a timestamp's seconds."""
    size: int = 0
    symbols: tuple[str, ...] = ()
    fields: list[Field] = field(default_factory=list)
    parts: list["Type"] = field(default_factory=list)
    """A union's branches, or the one type of an array's items or a map's values."""


def parse_schema(text: str | bytes, named: dict[str, Type] | None = None) -> Type:
    """Parse a schema. `named` has the types of those that it refers to, and gains its own."""
    try:
        return _type(orjson.loads(text), "", {} if named is None else named)
    except orjson.JSONDecodeError:
        raise BadSchema("it is not JSON") from None
    except KeyError as error:
        raise BadSchema(f"a type lacks its {error}") from None
    except (TypeError, AttributeError, RecursionError):
        raise BadSchema("it is not an Avro schema") from None


def _type(given: Any, space: str, named: dict[str, Type]) -> Type:
    if isinstance(given, list):
        return Type("union", parts=[_type(branch, space, named) for branch in given])
    if isinstance(given, str):
        if given in _PRIMITIVES:
            return Type(given)
        if found := named.get(f"{space}.{given}") or named.get(given.removeprefix(".")):
            return found
        raise BadSchema(f"it uses the type {given!r}, which nothing defines")
    kind = given["type"]
    if kind in ("array", "map"):
        return Type(
            kind, parts=[_type(given["items" if kind == "array" else "values"], space, named)]
        )
    if kind in _PRIMITIVES:
        return _with_meaning(Type(kind), given)
    if kind not in ("record", "error", "enum", "fixed"):
        return _type(kind, space, named)
    within, dot, name = given["name"].rpartition(".")
    space = within if dot else given.get("namespace", space) or ""
    made = named[f"{space}.{name}" if space else name] = Type(kind.replace("error", "record"), name)
    if kind == "enum":
        made.symbols = tuple(map(str, given["symbols"]))
    elif kind == "fixed":
        made.size = given["size"]
        if not isinstance(made.size, int) or not 0 <= made.size < 2**31:
            raise BadSchema(f"{name} has no usable size")
    else:
        for each in given["fields"]:
            aliases = tuple(map(str, each.get("aliases") or ()))
            made.fields.append(Field(str(each["name"]), _type(each["type"], space, named), aliases))
    return _with_meaning(made, given)


def _with_meaning(made: Type, given: dict[str, Any]) -> Type:
    logical = str(given.get("logicalType") or given.get("connect.name") or "")
    scale, is_bytes = given.get("scale", 0), made.kind in ("bytes", "fixed")
    if logical == _CONNECT_DECIMAL:
        logical, scale = "decimal", given.get("connect.parameters", {}).get("scale")
    stamp, _, unit = logical.rpartition("-")
    if made.kind == "long" and stamp in ("timestamp", "local-timestamp") and unit in TIME_DIGITS:
        made.logical, made.digits = stamp, TIME_DIGITS[unit]
    elif (made.kind, logical) in (("int", "date"), ("bytes", "big-decimal")):
        made.logical = logical
    elif is_bytes and logical == "decimal":
        if not str(scale).isdecimal() or int(scale) > _MOST_SCALE:
            raise BadSchema(f"a decimal's scale should be from 0 to {_MOST_SCALE}")
        made.logical, made.digits = logical, int(scale)
    elif (is_bytes and logical != "uuid") or (
        made.kind in ("int", "long") and (stamp == "time" or (logical == "decimal" and scale))
    ):
        made.unknown = logical
    return made
