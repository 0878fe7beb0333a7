#!/usr/bin/python3
"""Prints a man page made of the manual's pages: LOWDOWN VERSION NAME.SECTION SUMMARY PAGE..."""

import re
import subprocess
import sys
from pathlib import Path

PAGES = ["strewfs(1)", "strewfs.toml(5)", "mount.strewfs(8)"]


def as_definitions(table: re.Match[str]) -> str:
    """A terminal is too narrow for tables of prose, so each row becomes a term and its text."""
    heads, _, *rows = ([cell.strip() for cell in re.split(r"(?<!\\)\|", line)[1:-1]]
                       for line in table[0].splitlines())
    entries = []
    for term, *middle, meaning in rows:
        facts = [f"{head}: {cell}." for head, cell in zip(heads[1:], middle) if cell]
        entries.append(f"{term}\n: {' '.join([meaning.rstrip('.') + '.', *facts])}\n")
    return "\n".join(entries)


def as_section(page: Path) -> str:
    text = re.sub(r"\[([^]\n]+)\]\([^)\n]+\)", r"\1", page.read_text(encoding="utf-8"))
    text = re.sub(r"(?m)(^\|.*\n)+", as_definitions, text)
    title, body = text.split("\n", 1)
    return f"{title.upper()}\n{body}"


def main() -> int:
    lowdown, version, file_name, summary, *pages = sys.argv[1:]
    name, section = file_name.rsplit(".", 1)
    others = ", ".join(page for page in PAGES if page != f"{name}({section})")
    text = "\n".join([
        f"# NAME\n\n{name} - {summary}\n",
        *(as_section(Path(page)) for page in pages),
        f"# SEE ALSO\n\n{others}. The whole manual is installed in `share/doc/strewfs`.\n",
    ])
    facts = {"title": name.upper(), "section": section, "source": f"strewfs {version}", "date": " "}
    command = [lowdown, "-s", "-Tman", "--out-no-smarty", "--parse-no-intraemph",
               *(f"-M{key}={value}" for key, value in facts.items())]
    return subprocess.run(command, input=text.encode()).returncode


if __name__ == "__main__":
    sys.exit(main())
