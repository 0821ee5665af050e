"""Finds the part of the user's source that can affect a result, so that edits to the rest do not stop a resume.

A definition is live if live code mentions its name. In doubt, a statement counts as live.
"""

import ast
from collections.abc import Iterable, Iterator, Mapping

from islands.support.syntax import parsed

_FUNCTIONS = (ast.FunctionDef, ast.AsyncFunctionDef)
# Decorators and calls that do nothing but make the thing that is being defined.
_HARMLESS = {
    "abstractmethod", "cache", "cached_property", "classmethod", "dataclass", "field", "jit", "lru_cache", "njit",
    "property", "setter", "staticmethod", "auto", "total_ordering", "unique", "contextmanager", "namedtuple",
    "Problem", "Real", "Integer", "Binary", "Choice", "Permutation", "Subset",
    "Bounds", "LinearConstraint", "NonlinearConstraint",
    "arange", "array", "eye", "full", "linspace", "ones", "zeros", "default_rng", "exp", "log", "sqrt",
    "Path", "TypeVar", "dict", "float", "getLogger", "int", "len", "partial", "range",
}  # fmt: skip
# With these, code can reach a definition without naming it.
_REFLECTION = {
    "__dict__", "__init_subclass__", "__subclasses__", "attrgetter", "eval", "exec", "getattr", "getmembers", "globals",
    "locals", "methodcaller", "vars",
}  # fmt: skip


def live_code(sources: Mapping[str, bytes], roots: Iterable[str]) -> dict[str, ast.Module]:
    """Each file without its docstrings, its script part, and the definitions that nothing in `roots` leads to."""
    trees = {path: parsed(source) for path, source in sources.items()}
    statements = [(path, each) for path, tree in trees.items() for each in _when_imported(tree.body)]
    waiting = {each: _defined(each) for _, each in statements}
    mentioned = set(roots)
    while reached := [each for each, names in waiting.items() if _is_needed(names, mentioned)]:
        for statement in reached:
            del waiting[statement]
            mentioned.update(mentions(statement))
    for tree in trees.values():
        tree.body = []
    for path, statement in statements:
        if statement not in waiting:
            trees[path].body.append(statement)
    if not {"__doc__", "getdoc"} & mentioned:
        for tree in trees.values():
            _drop_docstrings(tree)
    return {path: tree for path, tree in trees.items() if tree.body}


def mentions(tree: ast.AST) -> Iterator[str]:
    """Every name that the code uses, whichever module or object it belongs to."""
    by_constant = {node.func for node in ast.walk(tree) if isinstance(node, ast.Call) and _names_its_attribute(node)}
    docstrings = {node.value for node in ast.walk(tree) if isinstance(node, ast.Expr) and _is_docstring(node)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Name) and node not in by_constant:
            yield node.id
        elif isinstance(node, ast.Attribute):
            yield node.attr
        elif isinstance(node, (ast.alias, *_FUNCTIONS)):
            yield node.name
        elif isinstance(node, ast.keyword) and node.arg == "metaclass":
            yield "__init_subclass__"  # which a metaclass can stand in for
        elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
            yield node.value


def _names_its_attribute(call: ast.Call) -> bool:
    """Whether this is a `getattr` with a constant name, which is no reflection."""
    return _last_name(call.func) == "getattr" and len(call.args) > 1 and isinstance(call.args[1], ast.Constant)


def _is_needed(names: set[str] | None, mentioned: set[str]) -> bool:
    """Whether a statement that binds these names is live. None stands for one that has other effects."""
    return names is None or bool(names & mentioned or _REFLECTION & mentioned)


def _when_imported(body: list[ast.stmt]) -> Iterator[ast.stmt]:
    """The statements that an import runs, with one name to each `import`."""
    for each in body:
        if isinstance(each, ast.If) and ast.unparse(each.test) == "__name__ == '__main__'":
            yield from _when_imported(each.orelse)
        elif isinstance(each, ast.Import):
            yield from (ast.Import([alias]) for alias in each.names)
        elif isinstance(each, ast.ImportFrom):
            yield from (ast.ImportFrom(each.module, [alias], each.level) for alias in each.names)
        else:
            yield each


def _defined(statement: ast.stmt) -> set[str] | None:
    """The names that a statement binds, if it does nothing else."""
    if isinstance(statement, ast.Import | ast.ImportFrom):
        name = statement.names[0].asname or statement.names[0].name.partition(".")[0]
        return None if name == "*" else {name}
    if not _is_inert(statement):
        return None
    if isinstance(statement, (ast.ClassDef, *_FUNCTIONS)):
        return None if statement.name.startswith("__") else {statement.name}
    stored = {each.id for each in ast.walk(statement) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)}
    if not stored or "__all__" in stored:
        return None
    return stored


def _is_inert(statement: ast.stmt) -> bool:
    """Whether running the statement does nothing but bind names."""
    if isinstance(statement, (ast.ClassDef, *_FUNCTIONS)):
        if any(_last_name(each) not in _HARMLESS for each in statement.decorator_list):
            return False
        if isinstance(statement, ast.ClassDef):
            return all(map(_only_computes, statement.bases)) and all(map(_is_inert, statement.body))
        return _only_computes(statement.args)
    if isinstance(statement, ast.Assign | ast.AnnAssign):
        targets = statement.targets if isinstance(statement, ast.Assign) else [statement.target]
        return all(isinstance(each, ast.Name) for each in targets) and _only_computes(statement)
    return isinstance(statement, ast.Pass) or _is_docstring(statement)


def _only_computes(node: ast.AST) -> bool:
    """Whether an expression has no side effects. A lambda's body does not run where it is defined."""
    if isinstance(node, ast.Lambda):
        return _only_computes(node.args)
    if isinstance(node, ast.NamedExpr) or (isinstance(node, ast.Call) and _last_name(node) not in _HARMLESS):
        return False
    return all(map(_only_computes, ast.iter_child_nodes(node)))


def _last_name(node: ast.expr) -> str:
    """The last part of a dotted name or of a call to one, such as `zeros` in `np.zeros(3)`."""
    node = node.func if isinstance(node, ast.Call) else node
    return getattr(node, "attr", getattr(node, "id", ""))


def _is_docstring(statement: ast.stmt) -> bool:
    return isinstance(statement, ast.Expr) and isinstance(statement.value, ast.Constant)


def _drop_docstrings(tree: ast.Module) -> None:
    for node in ast.walk(tree):
        if isinstance(node, (ast.Module, ast.ClassDef, *_FUNCTIONS)):
            node.body = [each for each in node.body if not (_is_docstring(each) or isinstance(each, ast.Pass))]
