"""The public Python names, each under the module that defines it."""

import ast
import inspect
import sys
from enum import Enum

import southbound
from southbound.conformance import Conformance

# Only a Line can make these: their constructors take its private parts.
MADE_BY_A_LINE = {"Device", "Link"}
# The special methods that a program uses through syntax, such as `len(x)` or `x in y`.
OPERATORS = {
    f"__{name}__"
    for name in ("call", "len", "iter", "aiter", "contains", "getitem", "setitem", "bool", "lt")
}


def python_names():
    entries = {"southbound": sorted(southbound.__all__)}
    public = {name: getattr(southbound, name) for name in southbound.__all__}
    for name, thing in (public | {"Conformance": Conformance}).items():
        if _is_ours(thing):
            found = _of_class(name, thing) if inspect.isclass(thing) else _of_function(name, thing)
            entries |= {f"{thing.__module__}.{key}": words for key, words in found.items()}
        else:
            entries |= {f"{module}.{name}": [] for module in _modules_that_assign(name, thing)}
    return entries


def parameters(function):
    words = []
    for each in inspect.signature(function).parameters.values():
        if each.kind is each.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {each.VAR_POSITIONAL: "*", each.VAR_KEYWORD: "**"}.get(each.kind, "")
        slash = "/" if each.kind is each.POSITIONAL_ONLY else ""
        words.append(stars + each.name + slash + ("" if each.default is each.empty else "="))
    return words


def _is_ours(thing):
    return getattr(thing, "__module__", "").startswith("southbound.")


def _of_function(name, function):
    kind = "async" if inspect.iscoroutinefunction(function) else "def"
    return {name: [kind], f"{name}()": parameters(function)}


def _of_class(name, cls):
    bases = [
        base.__name__
        for base in cls.__mro__[1:-1]
        if base.__name__ in southbound.__all__ or base.__module__ == "builtins"
    ]
    entries, attributes = {name: ["class", *bases]}, []
    if hasattr(cls, "__abstractmethods__"):
        entries[f"{name} abstract"] = sorted(cls.__abstractmethods__)
    has_constructor = inspect.isfunction(cls.__init__) or inspect.isfunction(cls.__new__)
    if has_constructor and not issubclass(cls, Enum) and name not in MADE_BY_A_LINE:
        entries[f"{name}()"] = parameters(cls)
    for member in sorted(_members(cls)):
        if not _is_public(member):
            continue
        if callable(value := getattr(cls, member, None)) and inspect.isroutine(value):
            entries |= _of_function(f"{name}.{member}", value)
        else:
            attributes.append(member)
    statements = {"with": "__enter__", "async-with": "__aenter__"}
    entries[name] += [word for word, method in statements.items() if hasattr(cls, method)]
    lists = {f"{name} attributes": attributes, f"{name} inherits": _foreign_methods(cls)}
    return entries | {key: words for key, words in lists.items() if words}


def _is_public(member):
    return not member.startswith("_") or member in OPERATORS


def _foreign_methods(cls):
    """Those from Python's or a library's classes. Their parameters are not ours to keep."""
    members = {name for base in cls.__mro__ if not _is_ours(base) for name in vars(base)}
    methods = (name for name in members - {*vars(object)} if _is_public(name))
    return sorted(name for name in methods if callable(getattr(cls, name, None)))


def _members(cls):
    """With what it inherits from the package, and what its methods set on `self`."""
    members = set()
    for base in filter(_is_ours, cls.__mro__):
        members |= {*vars(base), *inspect.get_annotations(base)}
        members |= {
            node.attr
            for node in ast.walk(ast.parse(inspect.getsource(base)))
            if isinstance(node, ast.Attribute)
            and isinstance(node.ctx, ast.Store)
            and ast.unparse(node.value) == "self"
        }
    return members


def _modules_that_assign(name, alias):
    """A type alias does not know its module."""
    for path, module in list(sys.modules.items()):
        if path.startswith("southbound.") and getattr(module, name, None) is alias:
            for statement in ast.parse(inspect.getsource(module)).body:
                targets = getattr(statement, "targets", [getattr(statement, "target", None)])
                if any(getattr(target, "id", None) == name for target in targets):
                    yield path
