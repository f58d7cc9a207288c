"""Fail if a layer of plantest, a script or an example uses another layer's underscored names.

The layers and their order are import-linter's, in pyproject.toml. Objects are known only by the names of their
attributes. So a name that a lower layer also defines counts as that layer's, except on `self`.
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


def is_own(node: ast.expr) -> bool:
    return ast.unparse(node) in ("self", "cls", "super()")


def defined(tree: ast.Module) -> Iterator[str]:
    """The names that a module and its classes bind, and those that methods bind on their own object."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and is_own(node.value):
            yield node.attr
        elif isinstance(node, ast.Module | ast.ClassDef):
            for statement in node.body:
                if isinstance(statement, ast.FunctionDef | ast.ClassDef):
                    yield statement.name
                elif isinstance(statement, ast.Assign | ast.AnnAssign):
                    names = (part for part in ast.walk(statement) if isinstance(part, ast.Name))
                    yield from (name.id for name in names if isinstance(name.ctx, ast.Store))


def attributes(node: ast.AST) -> list[tuple[object, bool]]:
    """The attributes that a node names, each with whether it is on the method's own object."""
    match node:
        case ast.Attribute(value, name):
            return [(name, is_own(value))]
        case ast.Call(ast.Name(function) | ast.Attribute(_, function), arguments) if function in BY_NAME:
            return [(a.value, is_own(arguments[0])) for a in arguments[:2] if isinstance(a, ast.Constant)]
        case ast.Subscript(
            ast.Call(ast.Name("vars"), [value]) | ast.Attribute(value, "__dict__"), ast.Constant(name)
        ):
            return [(name, is_own(value))]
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
    modules, owners = [], defaultdict[str, set[str]](set)
    for file in sorted(file for folder in (PACKAGE, *ABOVE) for file in (root / folder).rglob("*.py")):
        path, tree = file.relative_to(root), ast.parse(file.read_bytes())
        layer = Path(path.parts[path.parts[0] == PACKAGE]).stem
        modules.append((path, layer, tree))
        for name in defined(tree) if layer in depth else ():
            owners[name].add(layer)

    found = set()
    for path, layer, tree in modules:
        own = set(defined(tree)) if layer in ABOVE else {name for name in owners if layer in owners[name]}
        for node in ast.walk(tree):
            for name, on_self in attributes(node):
                others = owners.get(name, set()) - {layer} if is_private(name) else set()
                if name in own:
                    others = {
                        other for other in others if not on_self and depth[other] >= depth.get(layer, 0)
                    }
                if others:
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
