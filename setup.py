"""Compile the Cython kernels. Everything static is in pyproject.toml.

Set KSTATS_CHECKS=1 to build with bounds checks and assertions on.
"""

import os
import sys
import types
from pathlib import Path

from Cython.Build import cythonize
from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext

NATIVE = Path("kstats/_native")
CHECKS = os.environ.get("KSTATS_CHECKS") == "1"
GENERATED = Path("build", "checked" if CHECKS else "generated")
SHARED_RUNTIME = "kstats._native._cython_runtime"  # one copy of Cython's memoryview code

# Contraction into FMA would break the error-free transformations, so kernels ask for FMA by name.
FLAGS = (
    ["/O2", "/fp:precise"]
    if sys.platform == "win32"
    else ["-O3", "-g0", "-ffp-contract=off", "-fno-trapping-math", "-fno-math-errno"]
)


def extension(name: str, source: Path) -> Extension:
    """One compiled module."""
    return Extension(
        name,
        [source.as_posix()],
        include_dirs=[NATIVE.as_posix(), GENERATED.as_posix()],
        depends=[header.as_posix() for header in sorted(NATIVE.rglob("*.h"))],
        extra_compile_args=FLAGS,
        undef_macros=["NDEBUG"] if CHECKS else [],
    )


def write_tables() -> None:
    """Derive the umbral coefficient tables, for tables.pyx to include."""
    # Empty packages stand in for the real ones, whose imports need the compiled extensions.
    for name in ("kstats", "kstats.combinatorics"):
        package = sys.modules[name] = types.ModuleType(name)
        package.__path__ = [str(Path(*name.split(".")).resolve())]
    from kstats.umbral.tabulate import header

    (GENERATED / "umbral_tables.h").write_text(header())


class BuildWithTables(build_ext):
    """Generate the tables only when something is compiled."""

    def run(self) -> None:
        """Generate, then compile."""
        write_tables()
        super().run()


def extensions(sources: list[Path]) -> list[Extension]:
    """Translate the given .pyx files to C."""
    GENERATED.mkdir(parents=True, exist_ok=True)
    modules = [extension(f"kstats._native.{source.stem}", source) for source in sources]
    return cythonize(
        [*modules, extension(SHARED_RUNTIME, GENERATED / "_cython_runtime.c")],
        build_dir=GENERATED.as_posix(),
        shared_utility_qualified_name=SHARED_RUNTIME,
        compiler_directives={
            "language_level": 3,
            "boundscheck": CHECKS,
            "initializedcheck": CHECKS,
            "wraparound": False,
            "cdivision": True,
            "cpow": True,
        },
    )


if __name__ == "__main__":
    setup(
        ext_modules=extensions(sorted(NATIVE.glob("*.pyx"))),
        cmdclass={"build_ext": BuildWithTables},
        options={"build_ext": {"parallel": os.cpu_count()}},
    )
