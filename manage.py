#!/usr/bin/env python3
"""Flexledger's commands, and the three that make sense only in a checkout: test, lint and benchmark."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent


def python(*arguments: str) -> int:
    return subprocess.call([sys.executable, *arguments], cwd=ROOT)


def lint() -> int:
    steps = [
        ["-m", "ruff", "check"],
        ["-m", "ruff", "format", "--check"],
        ["-m", "mypy"],
        ["-c", "from importlinter.cli import lint_imports_command as main; main(['--no-logo'])"],
    ]
    return max(python(*step) for step in steps)


def benchmark(*arguments: str) -> int:
    folder = ROOT / "benchmarks"
    names = sorted(path.stem for path in [*folder.glob("[a-z]*.py"), *(p.parent for p in folder.glob("*/__main__.py"))])
    if not arguments or arguments[0] not in names:
        sys.exit(f"Name a benchmark: {', '.join(names)}")
    return python("-m", f"benchmarks.{arguments[0]}", *arguments[1:])


if __name__ == "__main__":
    command, arguments = sys.argv[1:2], sys.argv[2:]
    if command == ["test"]:
        os.chdir(ROOT)
        os.execv(sys.executable, [sys.executable, "-m", "pytest", *arguments])
    if command == ["lint"]:
        sys.exit(lint())
    if command == ["benchmark"]:
        sys.exit(benchmark(*arguments))

    from flexledger.portal.cli import main

    main(default_home=ROOT / ".flexledger")
