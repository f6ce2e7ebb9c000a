"""Parses an R file with `rdata`, and fills the gaps in what that library can parse.

R writes objects one after another without their sizes, so a single object that cannot be parsed,
such as a fitted `glm`, would bar the way to every data frame in the file. The format is described
in "R Internals", section 1.8.
"""

import os
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rdata import parser
from rdata.parser import RObject, RObjectType
from rdata.parser._parser import BYTECODE_SPECIAL_SET, parse_r_object_info
from rdata.parser._xdr import ParserXDR

BINARY_HEADER = rb"(RDX[23]\n)?X\n"  # R's default format, which it calls XDR

# The codes of types that `rdata` does not parse. Each object starts with four bytes of flags, and
# the last of them is its code.
WEAK_REFERENCE = 23
RAW = 24
PACKAGE = 248
BASE_NAMESPACE = 250
UNBOUND_VALUE = 252
UNKNOWN_TO_RDATA = {WEAK_REFERENCE, RAW, PACKAGE, BASE_NAMESPACE, UNBOUND_VALUE}
BYTECODE_PARTS = {part.value for part in BYTECODE_SPECIAL_SET}  # which have no flags


def parse(path: Path) -> parser.RData:
    """The tree of objects in an unpacked `rds` or `rda` file."""
    content = path.read_bytes()
    compact_forms = {**parser.DEFAULT_ALTREP_MAP, b"deferred_string": _numbers_as_text}
    header = re.match(BINARY_HEADER, content)

    with warnings.catch_warnings(action="ignore"):  # about the file's suffix
        if not header:
            return parser.parse_data(content, altrep_constructor_dict=compact_forms)

        body = memoryview(content)[header.end() :]
        return _Parser(body, expand_altrep=True, altrep_constructor_dict=compact_forms).parse_all()


class _Parser(ParserXDR):
    """`rdata`'s parser, made to pass over the types that it lacks and to notice a cut file."""

    def parse_R_object(
        self,
        reference_list: list[RObject] | None = None,
        bytecode_rep_list: list[RObject | None] | None = None,
        info_int: int | None = None,
    ) -> RObject:
        references = [] if reference_list is None else reference_list
        if info_int in BYTECODE_PARTS:
            return super().parse_R_object(references, bytecode_rep_list, info_int)

        code = self._next_code()
        if code in UNKNOWN_TO_RDATA:
            return self._pass_over(code, references)
        if code == RObjectType.LIST.value:
            return self._parse_pairlist(references)
        # A function nested in compiled code numbers its own repeated parts afresh.
        return super().parse_R_object(references)

    def _parse_array_values(self, dtype: Any, length: int) -> np.ndarray:
        values = super()._parse_array_values(dtype, length)
        if len(values) != length:
            raise EOFError("it ends too soon")
        return values

    def _next_code(self) -> int | None:
        """The type of the next object, without moving past it. None at the end of the file."""
        flags = self.file.read(4)
        self.file.seek(-len(flags), os.SEEK_CUR)
        return flags[3] if len(flags) == 4 else None

    def _pass_over(self, code: int, references: list[RObject]) -> RObject:
        """Move past an object, and return an empty one that keeps its attributes."""
        flags_without_code = self.parse_int() - code
        info = parse_r_object_info(flags_without_code)
        info.type = RObjectType.RAW if code == RAW else RObjectType.NILVALUE
        empty = RObject(info, value=None, attributes=None)

        if code == RAW:
            self.parse_string(self.parse_int())
        if code == PACKAGE:
            self.parse_int()  # always zero
            self._parse_vector_value(references)
        if code in (PACKAGE, WEAK_REFERENCE):
            references.append(empty)
        if info.attributes:
            empty.attributes = self.parse_R_object(references)
        return empty

    def _parse_pairlist(self, references: list[RObject]) -> RObject:
        """A linked list, by a loop, since a workspace can be longer than Python's stack is deep."""
        links = []
        while self._next_code() == RObjectType.LIST.value:
            info = parse_r_object_info(self.parse_int())
            attributes = self.parse_R_object(references) if info.attributes else None
            tag = self.parse_R_object(references) if info.tag else None
            member = self.parse_R_object(references)
            links.append(RObject(info, member, attributes, tag))

        rest = self.parse_R_object(references)
        for link in reversed(links):
            link.value = (link.value, rest)
            rest = link
        return rest


def _numbers_as_text(state: RObject) -> tuple[Any, list[RObject]]:
    """Finish an `as.character` that R has put off. Left to itself, `rdata` makes a word of NA."""
    numbers, settings = state.value
    values = np.ma.filled(numbers.value.astype(float), np.nan)

    rounded = np.array([float(f"{value:.15g}") for value in values])  # R keeps 15 digits
    state = replace(state, value=(replace(numbers, value=rounded), settings))
    info, strings = parser.DEFAULT_ALTREP_MAP[b"deferred_string"](state)
    for position in np.flatnonzero(np.isnan(values)):
        strings[position].value = None
    return info, strings
