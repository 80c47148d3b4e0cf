"""The data dictionary, from the table definitions. `make dictionary` writes it to the docs."""

from typing import get_args

from sqlmodel import SQLModel

from warehouse.schema import TABLES, descriptions
from warehouse.tables import layouts
from warehouse.tables.base import Estimate, Versioned

_TYPES = {"int": "integer", "float": "double", "str": "text", "bool": "boolean"}
_HEAD = """# Data dictionary

Generated from the table definitions by `make dictionary`. [The warehouse](warehouse.md) says which
views show each table. Every table of `history` starts with the first three of these columns, and
"with" names others of them.
"""


def _table(model: type[SQLModel], left_out: dict[str, str]) -> list[str]:
    lines = []
    for name, text in descriptions(model).items():
        if left_out.get(name) != text:
            annotation = model.model_fields[name].annotation
            kind = getattr((get_args(annotation) or (annotation,))[0], "__name__", "")
            lines.append(f"| `{name}` | {_TYPES.get(kind, kind)} | {text} |")
    return ["", "| column | type | meaning |", "|---|---|---|", *lines] if lines else []


def markdown() -> str:
    """Returns the data dictionary as Markdown."""

    class Common(Estimate, Versioned):
        pass

    common, lines = descriptions(Common), [_HEAD.rstrip(), *_table(Common, {})]
    clean = {
        f"Clean rows: {name}": model
        for name, model in vars(layouts).items()
        if isinstance(model, type) and model.__module__ == layouts.__name__
        if model.__doc__ and not name.startswith("_")
    }
    for name, model in (dict(sorted(TABLES.items())) | clean).items():
        shared = [
            f"`{column}`"
            for column, text in descriptions(model).items()
            if common.get(column) == text and column not in Versioned.model_fields
        ]
        about = " ".join((model.__doc__ or "").split())
        about += f". With {', '.join(shared)}." if shared else "."
        lines += ["", f"## {name}", "", about, *_table(model, common if "history." in name else {})]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    print(markdown(), end="")
