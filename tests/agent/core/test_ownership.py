"""Each field has one writer, besides the module that declares it."""

import ast
from collections import defaultdict
from pathlib import Path

from meshtune_agent import core


def declared(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.AnnAssign) and isinstance(node.target, ast.Name):
            yield node.target.id
    yield from (node.attr for node in writes(tree) if ast.unparse(node.value) == "self")


def writes(tree):
    """`a.b = ...` and `a.b[...] = ...`, as the node for `a.b`."""
    for node in ast.walk(tree):
        if isinstance(getattr(node, "ctx", None), ast.Store | ast.Del):
            target = node.value if isinstance(node, ast.Subscript) else node
            if isinstance(target, ast.Attribute):
                yield target


def contested(sources):
    writers = defaultdict(set)
    for name, source in sources.items():
        tree = ast.parse(source)
        for field in {node.attr for node in writes(tree)} - set(declared(tree)):
            writers[field].add(name)
    return {field: names for field, names in writers.items() if len(names) > 1 or field[0] == "_"}


def test_no_field_of_the_core_has_two_writers():
    sources = {str(file): file.read_text() for file in Path(core.__file__).parent.rglob("*.py")}
    assert len(sources) > 30
    assert contested(sources) == {}


def test_a_second_writer_is_noticed_and_so_is_a_write_to_a_private_field():
    sources = {"a": "hop.weight = 1\nhops._table[0] = 3", "b": "hop.weight = hop.share = 2"}
    assert contested(sources) == {"weight": {"a", "b"}, "_table": {"a"}}
