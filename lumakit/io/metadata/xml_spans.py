"""Finding where each element and attribute lies in XML, so that it can be edited with all else left as it was.

An XML library would write the whole anew, and would refuse the malformed packets that real files have. Every pattern
here stops at the next "<" or consumes what it has scanned, so the time is linear in the length.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

_MARKUP = re.compile(
    rb"<!--.*?(?:-->|\Z)|<!\[CDATA\[.*?(?:]]>|\Z)"
    rb"|<(?P<closing>/?)(?P<name>[^\s<>/?!\"']++)(?P<attributes>(?:[^<>\"']++|\"[^<\"]*+\"|'[^<']*+')*+)>",
    re.DOTALL,
)
_ATTRIBUTE = re.compile(rb"\s(?P<name>[^\s=\"']++)\s*+=\s*+(?P<quoted>\"[^\"]*+\"|'[^']*+')")
# What a name starts with if its namespace has no usual prefix.
UNKNOWN_PREFIX = b"?"


@dataclass(eq=False)
class Node:
    """An element or an attribute. `whole` and `value` are its places in the text. Attributes count as children."""

    name: bytes
    whole: slice
    value: slice
    children: list["Node"] = field(default_factory=list)

    @property
    def is_simple(self) -> bool:
        """Whether it holds only text."""
        return all(map(is_declaration, self.children))


class Edit(NamedTuple):
    place: slice
    replacement: bytes = b""


class _Scope:
    """The prefixes that the open elements declare."""

    def __init__(self, usual_prefixes: Mapping[bytes, bytes]) -> None:
        self._usual_prefixes = usual_prefixes
        self._meanings: defaultdict[bytes, list[bytes]] = defaultdict(list)

    def enter(self, element: Node, text: bytes) -> list[bytes]:
        """Take in an element's declarations, and rename it and its attributes. Return the prefixes to `leave`."""
        declared = []
        for attribute in element.children:
            if is_declaration(attribute):
                declared.append(attribute.name.partition(b":")[2])
                # Writers differ in whether they end a namespace with a slash or a hash.
                namespace = text[attribute.value].rstrip(b"/#")
                self._meanings[declared[-1]].append(self._usual_prefixes.get(namespace, UNKNOWN_PREFIX))
        for node in (element, *element.children):
            prefix, _, local_name = node.name.rpartition(b":")
            # The default namespace holds for elements only.
            if (prefix or node is element) and self._meanings[prefix]:
                node.name = self._meanings[prefix][-1] + b":" + local_name
        return declared

    def leave(self, declared: list[bytes]) -> None:
        for prefix in declared:
            self._meanings[prefix].pop()


def is_declaration(node: Node) -> bool:
    return node.name.partition(b":")[0] == b"xmlns"


def find_nodes(text: bytes, usual_prefixes: Mapping[bytes, bytes]) -> list[Node]:
    """Every element and attribute, in the order of their starts. An element that is never closed is only its tag.

    A name gets the usual prefix of its namespace, whichever the text uses. A prefix that is not declared stays.
    """
    nodes = []
    scope = _Scope(usual_prefixes)
    open_elements: list[tuple[Node, bytes, list[bytes]]] = []  # Each with its name as written, and its prefixes.
    for tag in _MARKUP.finditer(text):
        if tag["name"] is None:
            continue
        if tag["closing"]:
            if open_elements and open_elements[-1][1] == tag["name"]:
                closed, _, declared = open_elements.pop()
                closed.whole = slice(closed.whole.start, tag.end())
                closed.value = slice(closed.value.start, tag.start())
                scope.leave(declared)
            continue
        element = Node(tag["name"], slice(*tag.span()), slice(tag.end(), tag.end()))
        for attribute in _ATTRIBUTE.finditer(text, *tag.span("attributes")):
            value = slice(attribute.start("quoted") + 1, attribute.end() - 1)
            element.children.append(Node(attribute["name"], slice(*attribute.span()), value))
        declared = scope.enter(element, text)
        nodes += [element, *element.children]
        if open_elements:
            open_elements[-1][0].children.append(element)
        if tag["attributes"].endswith(b"/"):
            scope.leave(declared)
        else:
            open_elements.append((element, tag["name"], declared))
    return nodes


def apply_edits(text: bytes, edits: Iterable[Edit]) -> bytes:
    """The text with each place replaced. An edit inside an earlier one is passed over."""
    pieces = []
    position = 0
    for place, replacement in sorted(edits, key=lambda edit: edit.place.start):
        if place.start >= position:
            pieces += [text[position : place.start], replacement]
            position = place.stop
    return b"".join([*pieces, text[position:]])
