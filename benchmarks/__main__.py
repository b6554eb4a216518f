"""Run kstats and its peers side by side, on one thread each, and print the ratios."""

import argparse
import importlib
import pkgutil
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import suites, tables

PAGES = {"speed": tables.speed_table, "accuracy": tables.accuracy_table}
MEASURED = Path(__file__).parents[1] / "docs" / "measured"


def main() -> None:
    known = [module.name for module in pkgutil.iter_modules(suites.__path__)]
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", help=f"any of {', '.join(known)} (default: all)")
    parser.add_argument("--only", choices=PAGES, help="measure this alone")
    parser.add_argument("--write", action="store_true", help="replace the tables in the manual")
    options = parser.parse_args()
    if unknown := set(options.suites) - set(known):
        parser.error(f"unknown suite {unknown.pop()!r}")

    importlib.import_module("scipy.linalg")  # its BLAS must be loaded before it can be limited
    for name in options.suites or known:
        suite = importlib.import_module(f"benchmarks.suites.{name}")
        for page, table in PAGES.items():
            if options.only not in (None, page) or not hasattr(suite, page):
                continue
            print(f"\n## {suite.TITLE}: {page}\n")
            lines = []
            with threadpool_limits(1):
                for line in table(getattr(suite, page)()):
                    print(line, flush=True)
                    lines.append(line)
            if options.write:
                method = f"`python -m benchmarks {name}` on {tables.hardware()}."
                text = "\n".join([f"## {suite.TITLE}", "", *lines, "", method, ""])
                MEASURED.mkdir(exist_ok=True)
                (MEASURED / f"{page}-{name}.md").write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
