"""Context trees: the `tree` file, which maps a phone in context and a pdf class to a pdf."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from steps_py.acoustic.model.kaldi_tokens import Reader, Writer, reading
from steps_py.acoustic.model.topology import Topology, pdf_classes
from steps_py.errors import StepsError
from steps_py.io.atomic import write_bytes

PDF_CLASS = -1  # the key that asks about the pdf class; other keys are places in the window


class Split(NamedTuple):
    """A question: is the value at `key` one of `values`?"""

    key: int
    values: frozenset[int]
    yes: "Node"
    no: "Node"


class Table(NamedTuple):
    """A node with one child for each value at `key`."""

    key: int
    children: tuple["Node", ...]


Node = Split | Table | int | None  # a number is a pdf; None is no answer


def _read_node(reader: Reader) -> Node:
    kind = reader.token()
    if kind == "NULL":
        return None
    if kind == "CE":
        return reader.integer()
    key = reader.integer()
    if kind == "SE":
        values = frozenset(reader.integers())
        reader.expect("{")
        split = Split(key, values, _read_node(reader), _read_node(reader))
        reader.expect("}")
        return split
    size = reader.integer()
    reader.expect("(")
    table = Table(key, tuple(_read_node(reader) for _ in range(size)))
    reader.expect(")")
    return table


def _write_node(writer: Writer, node: Node) -> None:
    if isinstance(node, Split):
        writer.put("SE", node.key)
        writer.put_integers(sorted(node.values))
        writer.put("{")
        _write_node(writer, node.yes)
        _write_node(writer, node.no)
        writer.put("}")
    elif isinstance(node, Table):
        writer.put("TE", node.key)
        writer.put_unsigned(len(node.children))
        writer.put("(")
        for child in node.children:
            _write_node(writer, child)
        writer.put(")")
    else:
        writer.put(*(["NULL"] if node is None else ["CE", node]))


def _reachable(node: Node, known: Mapping[int, int]) -> set[int]:
    """Return the pdfs below `node` that agree with the `known` value of some keys."""
    if node is None or isinstance(node, int):
        return set() if node is None else {node}
    children = (node.yes, node.no) if isinstance(node, Split) else node.children
    if node.key in known:
        index = int(known[node.key] not in node.values) if isinstance(node, Split) else known[node.key]
        children = children[index : index + 1]
    return set().union(*(_reachable(child, known) for child in children))


@dataclass(frozen=True)
class Tree:
    """A context tree. Its window has `width` phones, and the phone itself is at index `centre`."""

    width: int
    centre: int
    root: Node

    @staticmethod
    def monophone(phone_sets: Sequence[Sequence[int]], topology: Topology) -> "Tree":
        """Make a tree without context: the phones of each set share one pdf for each pdf class."""
        by_phone: list[Node] = [None] * (max(topology) + 1)
        pdfs = 0
        for phones in phone_sets:
            classes = pdf_classes(topology, phones)
            for phone in phones:
                by_phone[phone] = Table(PDF_CLASS, tuple(range(pdfs, pdfs + classes)))
            pdfs += classes
        return Tree(1, 0, Table(0, tuple(by_phone)))

    @staticmethod
    def load(path: Path) -> "Tree":
        """Read Kaldi's `tree` file, binary or text."""
        with reading(path) as reader:
            reader.expect("ContextDependency")
            width = reader.integer()
            centre = reader.integer()
            reader.expect("ToPdf")
            return Tree(width, centre, _read_node(reader))

    def save(self, path: Path) -> None:
        """Write Kaldi's binary `tree` file."""
        writer = Writer()
        writer.put("ContextDependency", self.width, self.centre, "ToPdf")
        _write_node(writer, self.root)
        writer.put("EndContextDependency")
        write_bytes(path, bytes(writer.content))

    def pdf(self, window: Sequence[int], pdf_class: int) -> int:
        """Return the pdf of one pdf class of the centre phone of `window`, which has `width` phones."""
        event = (*window, pdf_class)
        node = self.root
        while isinstance(node, tuple):
            value = event[node.key]
            if isinstance(node, Split):
                node = node.yes if value in node.values else node.no
            else:
                node = node.children[value] if value < len(node.children) else None
        if node is None:
            raise StepsError(f"the tree has no pdf for phones {list(window)}; was it built on another lang?")
        return node

    def possible_pdfs(self, phone: int, pdf_class: int) -> list[int]:
        """Return the pdfs that a pdf class of `phone` has in any context, sorted."""
        return sorted(_reachable(self.root, {self.centre: phone, PDF_CLASS: pdf_class}))
