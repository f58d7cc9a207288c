"""Fail if a layer of plantest, a script or an example uses another layer's underscored names.

The layers and their order are import-linter's, in pyproject.toml. Objects are known only by the names of their
attributes. So a name that a lower layer also defines counts as that layer's, except on an object
of a method's own class. Where a library's name happens to equal one of ours, end the line with `# third party`.
"""

import ast
import sys
import tomllib
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

PACKAGE, ABOVE = "plantest", ("examples", "scripts")
NAMED_TUPLE = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}
BY_NAME = {"getattr", "setattr", "hasattr", "delattr", "attrgetter", "methodcaller", "object", "__setattr__"}


def is_private(name: object) -> bool:
    return (
        isinstance(name, str) and name.startswith("_") and not name.endswith("_") and name not in NAMED_TUPLE
    )


def own_objects(tree: ast.Module) -> set[ast.expr]:
    """Each mention, in a method, of its own object, or of one that is declared or made as of its class."""
    found = set()
    for owner in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for method in owner.body:
            names, own = {"self", "cls"}, ("cls", "Self", owner.name)
            for node in ast.walk(method):
                match node:
                    case ast.arg(name, ast.Name(kind) | ast.Constant(kind)) if kind in own:
                        names.add(name)
                    case ast.Assign([ast.Name(name)], ast.Call(ast.Name(kind))) if kind in own:
                        names.add(name)
            for node in ast.walk(method):
                match node:
                    case ast.Name(name) | ast.Call(ast.Name("super" as name)) if name in (*names, "super"):
                        found.add(node)
    return found


def defined(tree: ast.Module, selves: set[ast.expr]) -> Iterator[str]:
    """The names that a module and its classes bind, and those that methods bind on their own object."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and node.value in selves:
            yield node.attr
        elif isinstance(node, ast.Module | ast.ClassDef):
            for statement in node.body:
                if isinstance(statement, ast.FunctionDef | ast.ClassDef):
                    yield statement.name
                elif isinstance(statement, ast.Assign | ast.AnnAssign):
                    names = (part for part in ast.walk(statement) if isinstance(part, ast.Name))
                    yield from (name.id for name in names if isinstance(name.ctx, ast.Store))


def attributes(node: ast.AST) -> list[tuple[object, ast.expr]]:
    """The attributes that a node names, each with its object."""
    match node:
        case ast.Attribute(value, name):
            return [(name, value)]
        case ast.Call(ast.Name(function) | ast.Attribute(_, function), arguments) if function in BY_NAME:
            return [(a.value, arguments[0]) for a in arguments[:2] if isinstance(a, ast.Constant)]
        case ast.Subscript(
            ast.Call(ast.Name("vars"), [value]) | ast.Attribute(value, "__dict__"), ast.Constant(name)
        ):
            return [(name, value)]
    return []


def imported(node: ast.AST, package: tuple[str, ...]) -> list[list[str]]:
    """The parts of each full name that a node imports, in a module of this package."""
    match node:
        case ast.Import(names):
            return [alias.name.split(".") for alias in names]
        case ast.ImportFrom(module, names, level):
            start = package[: len(package) + 1 - level] if level else ()
            return [[*start, *(module.split(".") if module else ()), alias.name] for alias in names]
    return []


def violations(root: Path) -> list[str]:
    """A line for each use, with its place and the layer that owns the name."""
    contracts = tomllib.loads((root / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"][
        "contracts"
    ]
    order = next(contract["layers"] for contract in contracts if contract["type"] == "layers")
    depth = {layer.strip(): k for k, level in enumerate(order) for layer in level.split("|")}
    modules, owners = [], defaultdict[object, set[str]](set)
    for file in sorted(file for folder in (PACKAGE, *ABOVE) for file in (root / folder).rglob("*.py")):
        path, text = file.relative_to(root), file.read_text("utf-8")
        layer, tree = Path(path.parts[path.parts[0] == PACKAGE]).stem, ast.parse(text)
        modules.append((path, layer, tree, selves := own_objects(tree), text.split("\n")))
        for name in filter(is_private, defined(tree, selves)):
            owners[name].add(layer)

    found = set()
    for path, layer, tree, selves, lines in modules:
        for node in ast.walk(tree):
            for name, thing in attributes(node):
                others = (owners[name] & set(depth)) - {layer}
                if layer in owners[name]:
                    lower = {other for other in others if depth[other] >= depth.get(layer, 0)}
                    others = set() if thing in selves else lower
                if others and not lines[node.lineno - 1].endswith("# third party"):
                    found.add((path, node.lineno, name, " or ".join(sorted(others))))
            for top, *parts in imported(node, path.parts[:-1]):
                if top == PACKAGE and parts and parts[0] != layer:
                    found |= {(path, node.lineno, name, parts[0]) for name in filter(is_private, parts)}
    return [
        f"{path.as_posix()}:{line}: {name} belongs to {owner}" for path, line, name, owner in sorted(found)
    ]


if __name__ == "__main__":
    lines = violations(Path(__file__).resolve().parents[2])
    sys.exit(
        "\n".join([*lines, "Use the owning layer's functions, such as model.description."]) if lines else 0
    )
