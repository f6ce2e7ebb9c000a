"""YAML as plain data, read as the person who typed it means it.

PyYAML follows YAML 1.1, in which 010 is 8, 1:30 is 90, a column named `on` is true, and the second
of two equal keys replaces the first. Here PyYAML parses the text, and these rules give the values:

- A key is text, as it is written, and stands only once in its mapping.
- Where a schema asks for text, a value is text, as it is written.
- Elsewhere 010 is ten, -.5 is a number, and 1:30 and 2020-01-01 are text.
- `yes`, `no`, `on` and `off` are truth values, except in capitals in a list that holds other words,
  as in the country codes [NO, SE].
"""

import re
from collections.abc import Container
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import yaml

from ivlab.errors import InputError

# A JSON schema, or the part of one that describes a single value.
Schema = dict[str, Any]

# These count an alias as all that it stands for, since a few lines of them can make gigabytes.
MAX_DEPTH = 50
MAX_VALUES = 500_000
MAX_CHARACTERS = 10**7

TAG = "tag:yaml.org,2002:"
TEXT = f"{TAG}str"
INTEGER = f"{TAG}int"
FLOAT = f"{TAG}float"
BOOLEAN = f"{TAG}bool"
NULL = f"{TAG}null"
MERGE = f"{TAG}merge"

DECIMAL_INTEGER = re.compile(r"[-+]?[0-9][0-9_]*")
SIGNED_FRACTION = re.compile(r"[-+]\.[0-9]+")
LEADING_ZERO = re.compile(r"0[0-9]")
THOUSANDS = re.compile(r"-?[1-9][0-9]{0,2},0[0-9]{2}")  # 100,200 is more likely two numbers
TRUTH_WORDS = ("yes", "no", "on", "off")  # unlike true and false, these may be meant as names

# The faster loader is not always built.
SafeLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def read_yaml(
    text: str | bytes, source: str, schema: Schema | None = None, doubts: list[str] | None = None
) -> Any:
    """The dictionaries, lists, texts, numbers and truth values that a YAML document holds.

    Args:
        text: The document.
        source: Its name, for messages.
        schema: Says where text is expected. It is not enforced here.
        doubts: Gains a sentence for each value that may have been meant in another way.
    """
    try:
        _refuse_oversize(text, source)
        loader = _Loader(text)
        root = loader.get_single_node()
        if root is None:
            return None

        _refuse_repeated_keys(root, source)
        builder = _Builder(loader, source, [] if doubts is None else doubts)
        return builder.value(root, schema or {})
    except UnicodeEncodeError:  # as from a shell that completes a name in another encoding
        raise InputError(
            f"{source}: {text!r} is not UTF-8. If it names a file, rename it."
        ) from None
    except yaml.YAMLError as error:
        one_line = " ".join(str(error).split())
        message = f"{source} is not valid YAML: {one_line}.{_invisible_cause(text)}"
        raise InputError(message) from None


def _invisible_cause(text: str | bytes) -> str:
    """A sentence on the first character that looks like a space and is none, if there is one."""
    if isinstance(text, bytes):
        text = text.decode(errors="replace")

    for number, line in enumerate(text.splitlines(), start=1):
        for character, name in [("\t", "tab"), ("\xa0", "non-breaking space")]:
            if character in line:
                return f" Line {number} has a {name}, where YAML may need ordinary spaces."
    return ""


def write_yaml(settings: dict[str, Any]) -> str:
    """A document from which `read_yaml` gets the same settings."""
    return yaml.dump(settings, Dumper=_Dumper, sort_keys=False, allow_unicode=True)


def schema_of_entry(schema: Schema, key: str, keys: Container[str]) -> Schema:
    """The part of a mapping's schema that describes one entry, given all the mapping's keys."""
    named: dict[str, Schema] = dict(schema.get("properties", {}))
    for trigger, dependent in schema.get("dependentSchemas", {}).items():
        if trigger in keys:
            named |= dependent.get("properties", {})

    unnamed: Schema = schema.get("additionalProperties") or {}
    return named.get(key, unnamed)


class _Loader(SafeLoader):
    def resolve(self, kind: type, value: str, implicit: tuple[bool, bool]) -> str:
        """The type of a value that has no explicit tag."""
        tag = super().resolve(kind, value, implicit)
        is_unquoted_scalar = kind is yaml.ScalarNode and implicit[0]
        if not is_unquoted_scalar:
            return tag

        if DECIMAL_INTEGER.fullmatch(value):
            return INTEGER
        if SIGNED_FRACTION.fullmatch(value):
            return FLOAT
        if ":" in value or tag not in (INTEGER, FLOAT, BOOLEAN, NULL, MERGE):
            return TEXT
        return tag


class _Dumper(yaml.SafeDumper):
    def resolve(self, kind: type, value: str, implicit: tuple[bool, bool]) -> str:
        """Text is put in quotation marks if this gives it another type, as it must for 08."""
        is_unquoted_scalar = kind is yaml.ScalarNode and implicit[0]
        if is_unquoted_scalar and DECIMAL_INTEGER.fullmatch(value):
            return INTEGER
        if is_unquoted_scalar and SIGNED_FRACTION.fullmatch(value):
            return FLOAT
        return super().resolve(kind, value, implicit)


def _line(item: Any) -> int:
    """The line on which a node or an event begins, counted from 1."""
    return item.start_mark.line + 1


@dataclass
class _Extent:
    """The size of a value, with its aliases written out."""

    anchor: str | None = None
    depth: int = 0
    values: int = 1
    characters: int = 0

    def include(self, part: "_Extent") -> None:
        self.depth = max(self.depth, part.depth + 1)
        self.values += part.values
        self.characters += part.characters


def _refuse_oversize(text: str | bytes, source: str) -> None:
    """Measure the document from the parser's events, which needs no recursion and no copies."""
    anchored: dict[str | None, _Extent] = {}
    unfinished = [_Extent()]  # the document, and the lists and mappings that are open within it

    for event in yaml.parse(text, SafeLoader):
        place = f"{source}, line {_line(event)}"

        if isinstance(event, yaml.CollectionStartEvent):
            unfinished.append(_Extent(event.anchor))
            _require_within_limits(_Extent(depth=len(unfinished) - 1), place)
            continue

        if isinstance(event, yaml.AliasEvent):
            if any(extent.anchor == event.anchor for extent in unfinished):
                raise InputError(f"{place}: the alias *{event.anchor} stands within itself.")
            finished = anchored.get(event.anchor, _Extent())  # PyYAML refuses an unknown alias
        elif isinstance(event, yaml.ScalarEvent):
            finished = _Extent(event.anchor, characters=len(event.value))
        elif isinstance(event, yaml.CollectionEndEvent):
            finished = unfinished.pop()
        else:
            continue

        anchored[finished.anchor] = finished
        unfinished[-1].include(finished)
        _require_within_limits(unfinished[-1], place)


def _require_within_limits(extent: _Extent, place: str) -> None:
    for size, limit, unit in [
        (extent.depth, MAX_DEPTH, "levels of nesting"),
        (extent.values, MAX_VALUES, "values"),
        (extent.characters, MAX_CHARACTERS, "characters"),
    ]:
        if size > limit:
            raise InputError(
                f"{place}: with any aliases written out, the settings pass the limit of "
                f"{limit:,} {unit}."
            )


def _refuse_repeated_keys(node: yaml.Node, source: str) -> None:
    """Refuse a key that stands twice in a mapping. It may still override one that `<<` merges."""
    if isinstance(node, yaml.SequenceNode):
        for item in node.value:
            _refuse_repeated_keys(item, source)

    if isinstance(node, yaml.MappingNode):
        first_lines: dict[str, int] = {}
        for key, value in node.value:
            if not isinstance(key, yaml.ScalarNode):
                raise InputError(f"{source}, line {_line(key)}: a key must be a name.")
            if key.value in first_lines and key.tag != MERGE:
                raise InputError(
                    f"{source}: the key {key.value!r} on line {_line(key)} repeats the one on "
                    f"line {first_lines[key.value]}. Rename or remove one of them."
                )

            first_lines[key.value] = _line(key)
            _refuse_repeated_keys(value, source)


@dataclass(frozen=True)
class _Builder:
    """Turns nodes into values. An alias is built anew at each place, under that place's schema."""

    loader: _Loader
    source: str
    doubts: list[str]

    def value(self, node: yaml.Node, schema: Schema) -> Any:
        if node.tag == f"{TAG}map" and isinstance(node, yaml.MappingNode):
            self.loader.flatten_mapping(node)  # this carries out the merge keys
            entries = {key.value: value for key, value in node.value}
            return {
                key: self.value(value, schema_of_entry(schema, key, entries))
                for key, value in entries.items()
            }

        if node.tag == f"{TAG}seq" and isinstance(node, yaml.SequenceNode):
            return self._list(node.value, schema.get("items", {}))

        if _is_text(node, schema):
            return node.value

        value = self._scalar(node)
        if _is_truth_word(node) and node.value.isupper():
            self._doubt(node, value)
        return value

    def _list(self, nodes: list[yaml.Node], schema: Schema) -> list[Any]:
        """The items of a list, where `schema` describes one. Among words, NO is a word too."""
        expects_text = "string" in schema.get("type", [])
        has_words = any(node.tag == TEXT and str(node.value)[:1].isalpha() for node in nodes)

        self._doubt_thousands(nodes)

        items = []
        for node in nodes:
            if expects_text and node.tag == NULL:  # as in `missing: [NULL]`
                items.append(node.value)
            elif has_words and _is_truth_word(node) and not expects_text:
                item = node.value if node.value.isupper() else self._scalar(node)
                self._doubt(node, item)
                items.append(item)
            else:
                items.append(self.value(node, schema))

        return items

    def _scalar(self, node: yaml.Node) -> Any:
        """A number, a truth value or None. Any other tag is refused."""
        place = f"{self.source}, line {_line(node)}"
        if node.tag not in (INTEGER, FLOAT, BOOLEAN, NULL) or not isinstance(node.value, str):
            raise InputError(f"{place}: settings are plain data, which {node.tag} is not.")

        try:
            if node.tag == INTEGER and DECIMAL_INTEGER.fullmatch(node.value):
                return int(node.value.replace("_", ""))
            return self.loader.construct_object(node)
        except (ValueError, LookupError):
            kind = node.tag.removeprefix(TAG)
            raise InputError(f"{place}: {node.value[:40]!r} cannot be read as {kind}.") from None

    def _doubt_thousands(self, nodes: list[yaml.Node]) -> None:
        """In [500, 1,000] the last comma separates two items, like the first."""
        for left, right in pairwise(nodes):
            are_integers = left.tag == right.tag == INTEGER
            if are_integers and right.start_mark.index == left.end_mark.index + 1:
                written = f"{left.value},{right.value}"
                if THOUSANDS.fullmatch(written):
                    self.doubts.append(
                        f"{self.source}, line {_line(left)}: {written} is read as two numbers. "
                        "For one number, leave out the comma."
                    )

    def _doubt(self, node: yaml.Node, reading: str | bool) -> None:
        """Note which of its two readings a word such as NO was given."""
        truth_value = str(self._scalar(node)).lower()
        meaning = "text" if isinstance(reading, str) else truth_value
        self.doubts.append(
            f"{self.source}, line {_line(node)}: {node.value} is read as {meaning}. To leave no "
            f'doubt, write "{node.value}" for the text or {truth_value} for the truth value.'
        )


def _is_truth_word(node: yaml.Node) -> bool:
    return node.tag == BOOLEAN and str(node.value).lower() in TRUTH_WORDS


def _is_text(node: yaml.Node, schema: Schema) -> bool:
    """Whether a node is a single value that stands for the very characters written."""
    if not isinstance(node, yaml.ScalarNode):
        return False
    if node.tag in (TEXT, MERGE):
        return True

    types = schema.get("type", [])  # the name of one type, or a list of names
    if "string" not in types:
        return False
    if node.tag in (INTEGER, FLOAT):
        takes_numbers = "number" in types or "integer" in types
        return not takes_numbers or bool(LEADING_ZERO.match(node.value))
    return node.tag == BOOLEAN and "boolean" not in types
