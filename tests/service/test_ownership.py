import ast

from tests.support.studies import ROOT

CHANGING = {"add", "append", "clear", "discard", "extend", "pop", "remove", "setdefault", "update"}


def test_the_service_writes_to_nothing_inside_the_controller():
    """It calls the controller's own methods, and otherwise only reads."""
    found = []
    for path in (ROOT / "daemon" / "recoord" / "service").glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            stored = isinstance(node, ast.Attribute | ast.Subscript) and not isinstance(node.ctx, ast.Load)
            if stored or (isinstance(node, ast.Attribute) and node.attr in CHANGING):
                owners = ast.unparse(node.value).replace("()", "").replace("[", ".").split(".")
                found += [f"{path.name}:{node.lineno}"] * bool(
                    {"area", "controller", "_controller", "view"} & {*owners}
                )
    assert found == []
