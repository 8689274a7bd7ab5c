"""MkDocs hook: a page of API reference for each public module, made from its docstrings.

It imports the package, since the checkout's folders form one package only at run time.
"""

import importlib
import inspect
import logging
import re
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import attrs
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

PARTS = ("reducers", "solvers", "plotting", "models", "interop")
MODULES = ("statespace", *(f"statespace.{part}" for part in PARTS))
OPERATORS = {
    "__add__": "self + other",
    "__sub__": "self - other",
    "__mul__": "self * factor",
    "__matmul__": "self @ other",
    "__rshift__": "self >> other",
    "__getitem__": "self[...]",
}
WIDTH = 96

log = logging.getLogger("mkdocs.hooks.reference")


def on_config(config: MkDocsConfig) -> None:
    config.nav.append({"API reference": [{name: f"api/{name}.md"} for name in MODULES]})


def on_files(files: Files, config: MkDocsConfig) -> None:
    for name in MODULES:
        files.append(File.generated(config, f"api/{name}.md", content="\n\n".join(_module(name))))


def _module(path: str) -> Iterator[str]:
    module = importlib.import_module(path)
    yield f"# {path}"
    yield _prose(path, module.__doc__)
    for name in sorted(module.__all__, key=str.lower):
        item = getattr(module, name)
        yield f"## {name}"
        if inspect.ismodule(item):
            yield f"See [{item.__name__}]({item.__name__}.md)."
        elif inspect.isclass(item):
            yield from _class(name, item)
        else:
            yield _code(_signature(name, item))
            yield _prose(f"{path}.{name}", item.__doc__)


def _class(name: str, kind: type) -> Iterator[str]:
    if not (issubclass(kind, BaseException) or inspect.isabstract(kind)):
        yield _code(_signature(name, kind))
    yield _prose(name, kind.__doc__)
    if bases := [f"`{base.__name__}`" for base in kind.__mro__[1:] if _is_public(base)]:
        yield f"A kind of {', '.join(bases)}."
    fields = attrs.fields_dict(kind) if attrs.has(kind) else {}
    if shown := [f"`{field}`" for field in fields if not field.startswith("_")]:
        yield f"Attributes: {', '.join(shown)}."
    for member in sorted(_members(kind) - fields.keys(), key=lambda m: (m in OPERATORS, m)):
        definitions = [vars(base)[member] for base in kind.__mro__ if member in vars(base)]
        if isinstance(definitions[0], property | cached_property):
            usage = f"self.{member}"
        elif inspect.isroutine(definitions[0]):
            usage = OPERATORS.get(member) or _signature(member, getattr(kind, member))
        else:
            continue  # a constant, which cannot carry a docstring
        yield f"### `{name}.{member}`"
        yield _code(usage)
        docstring = next((found.__doc__ for found in definitions if found.__doc__), None)
        yield _prose(f"{name}.{member}", docstring)


def _members(kind: type) -> set[str]:
    """The public members that the toolkit defines, inherited ones too."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("statespace")]
    return {name for base in ours for name in vars(base) if name[0] != "_" or name in OPERATORS}


def _is_public(kind: type) -> bool:
    exported = (importlib.import_module(path).__all__ for path in MODULES)
    return kind in (ValueError, UserWarning) or any(kind.__name__ in names for names in exported)


def _signature(name: str, item: Any) -> str:
    signature = inspect.signature(item)
    parts, starred = [], False
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and not starred:
            parts.append("*")
        starred |= parameter.kind in (parameter.KEYWORD_ONLY, parameter.VAR_POSITIONAL)
        if parameter.name != "self":
            # Annotations are strings, which would be shown in quotes.
            parts.append(re.sub(r"^([*\w]+): '(.*?)'", r"\1: \2", str(parameter)))
    result = "" if inspect.isclass(item) else f" -> {signature.return_annotation}"
    line = f"{name}({', '.join(parts)}){result}"
    if len(line) <= WIDTH:
        return line
    return f"{name}(\n" + "".join(f"    {part},\n" for part in parts) + f"){result}"


def _code(text: str) -> str:
    return f"```python\n{text}\n```"


def _prose(name: str, docstring: str | None) -> str:
    """The docstring as Markdown, with the brackets and stars of its formulas kept literal."""
    if not (docstring or "").strip():
        log.warning("The public name %s has no docstring.", name)
    code_or_symbol = r"(`[^`]*`|(?<=\n\n)(?:    .*\n?)+)|([\[*_])"
    return re.sub(code_or_symbol, lambda m: m[1] or f"\\{m[2]}", inspect.cleandoc(docstring or ""))
