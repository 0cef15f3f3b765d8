"""Each field has one writer: the module that declares it. Others ask its owner."""

import ast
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


def trespasses(source):
    tree = ast.parse(source)
    own = set(declared(tree))
    return [ast.unparse(node) for node in writes(tree) if node.attr not in own]


def test_no_module_of_the_core_writes_a_field_of_another():
    files = list(Path(core.__file__).parent.rglob("*.py"))
    found = {file.name: each for file in files if (each := trespasses(file.read_text()))}
    assert len(files) > 30
    assert found == {}


def test_a_write_to_a_foreign_field_is_noticed():
    assert trespasses("hop.weight = 1\nself.share = 2\nhops.table[0] = 3") == [
        "hop.weight",
        "hops.table",
    ]
