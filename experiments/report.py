"""The command line and the Markdown tables that the two benchmarks share."""

import argparse
from collections.abc import Iterable, Sequence


def parser(name: str, description: str | None, parts: Iterable[str]) -> argparse.ArgumentParser:
    result = argparse.ArgumentParser(prog=f"python -m experiments.{name}", description=description)
    result.add_argument("--only", nargs="+", choices=list(parts), default=list(parts), help="run these parts alone")
    result.add_argument("--quick", action="store_true", help="a small run, to see that everything works")
    return result


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print each row as soon as it is ready."""
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}", flush=True)
    for row in rows:
        print(f"| {' | '.join(map(_cell, row))} |", flush=True)


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 100 else f"{value:#.3g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
