"""The docstrings that follow a class's fields, read only once a schema needs them."""

import ast
import inspect
import sys
from functools import cache
from itertools import pairwise


def field_docstring(cls: type, field: str) -> str | None:
    """From the nearest class that declares `field`. Pydantic would read them at every import."""
    for base in cls.__mro__:
        if field in inspect.get_annotations(base):
            return _docstrings_in(base.__module__).get((base.__name__, field))
    return None


@cache
def _docstrings_in(module: str) -> dict[tuple[str, str], str]:
    try:
        tree = ast.parse(inspect.getsource(sys.modules[module]))
    except (KeyError, OSError, TypeError):
        # A class from a notebook has no file.
        return {}
    found = {}
    for cls in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        for pair in pairwise(cls.body):
            match pair:
                case ast.AnnAssign(ast.Name(field)), ast.Expr(ast.Constant(str(text))):
                    found[cls.name, field] = inspect.cleandoc(text)
    return found
