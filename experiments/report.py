"""The command line and the Markdown tables that the two benchmarks share, and the way into their pages."""

import argparse
import re
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"
_printed: list[str] = []


def parser(name: str, description: str | None, parts: Iterable[str]) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(prog=f"python -m experiments.{name}", description=description)
    result.add_argument("--only", nargs="*", choices=list(parts), default=list(parts), help="run these parts alone")
    result.add_argument("--quick", action="store_true", help="a small run, to see that everything works")
    result.add_argument("--out", type=Path, default=Path("results", name), help="the folder for each part's tables")
    result.add_argument("--docs", action="store_true", help="then put all the tables of that folder into the manual")
    return result


def run_part(name: str, work: Callable[[], None], out: Path) -> None:
    """Keep the tables that it prints."""
    _printed.clear()
    out.mkdir(parents=True, exist_ok=True)
    work()
    (out / f"{name}.md").write_text("\n".join(_printed).strip() + "\n")


def update_page(page: Path, out: Path) -> None:
    """Each part's tables go between the comments that name it."""

    def tables(found: re.Match[str]) -> str:
        source = out / f"{found[1]}.md"
        return f"<!-- {found[1]} -->\n{source.read_text()}<!-- end -->" if source.exists() else found[0]

    page.write_text(re.sub(r"<!-- (\w+) -->\n.*?<!-- end -->", tables, page.read_text(), flags=re.DOTALL))


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is ready."""

    def show(line: str) -> None:
        print(line, flush=True)
        _printed.append(line)

    show(f"\n*{title}*\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        show(f"| {' | '.join(map(_cell, row))} |")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
