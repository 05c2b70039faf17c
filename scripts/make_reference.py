"""Write docs/reference.md from the docstrings of the public names.

    python scripts/make_reference.py

The names are those that tests/released/public_names.txt promises to keep.
"""

import inspect
import re
from collections.abc import Iterator
from functools import reduce
from pathlib import Path
from typing import Any

import artasr

ROOT = Path(__file__).parents[1]
PAGE = ROOT / "docs/reference.md"
_INTRODUCTION = """# API reference

These are the public names, which later releases keep. Everything else is private. [Python](python.md) and
[Training from Python](training.md) show them in use. `scripts/make_reference.py` makes this page from the docstrings.
"""


def reference() -> str:
    lines = (ROOT / "tests/released/public_names.txt").read_text().splitlines()
    names, parts = [line.split()[0] for line in lines], [_INTRODUCTION]
    for package in ("", *artasr.PUBLIC_PACKAGES):
        summary = inspect.getdoc(_find(package)).partition("\n")[0]
        parts.append(f"## {f'artasr.{package}'.rstrip('.')}\n\n{summary}\n")
        for exported in _find(package).__all__:
            name = f"{package}.{exported}".lstrip(".")
            parts.append(f"### {exported}\n\n{_entry(name)}")
            members = [member for member in names if member.startswith(f"{name}.")]
            parts += [f"#### {member.removeprefix(f'{package}.')}\n\n{_entry(member)}" for member in members]
    return "\n".join(parts)


def _find(name: str) -> Any:
    return reduce(getattr, filter(None, name.split(".")), artasr)


def _entry(name: str) -> str:
    found, short_name = _find(name), name.rpartition(".")[2]
    if not (text := inspect.getdoc(found)) or text.startswith(f"{short_name}("):
        raise SystemExit(f"{name} has no docstring; write one")
    has_signature = callable(found) and not (isinstance(found, type) and issubclass(found, Exception))
    signature = f"`{short_name}{_signature(found)}`\n\n" if has_signature else ""
    return signature + "\n".join(_as_markdown(text)) + "\n"


def _signature(function: Any) -> str:
    """Without the types, and without the defaults that have no short form."""
    parameters = []
    for parameter in inspect.signature(function).parameters.values():
        default = parameter.default
        is_plain = default is parameter.empty or isinstance(default, bool | int | float | str | tuple | None)
        parameters.append(parameter.replace(annotation=parameter.empty, default=default if is_plain else ...))
    shown = inspect.Signature([parameter for parameter in parameters if parameter.name != "self"])
    return str(shown).replace("Ellipsis", "...")


def _as_markdown(docstring: str) -> Iterator[str]:
    """The items under Args and Attributes become lists."""
    section = None
    for line in docstring.splitlines():
        if heading := re.fullmatch(r"(Args|Attributes|Returns|Raises):", line):
            section = heading[1]
            yield f"*{section}:*" + "\n" * (section != "Returns")
        elif section not in (None, "Returns") and (item := re.match(r"    (\S[^:]*): (.*)", line)):
            yield f"- `{item[1].replace(', ', '`, `')}`: {item[2]}"
        else:
            section = section if line.startswith(" ") else None
            yield line if section is None else "  " * (section != "Returns") + line.strip()


if __name__ == "__main__":
    PAGE.write_text(reference())
