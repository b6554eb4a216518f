"""Independently computed right answers. README.md gives their format and origin."""

import json
from pathlib import Path

import pytest


def load(*names):
    """The cases in the named files, such as "kstat/hard"."""
    folder = Path(__file__).parent
    return [
        case
        for name in names
        for case in json.loads((folder / f"{name}.json").read_text(encoding="utf-8"))
    ]


def each_case(*names, where=lambda case: True):
    """Parametrize a test's `case` argument over the cases that satisfy `where`."""
    cases = [case for case in load(*names) if where(case)]
    assert cases, f"no case selected from {names}"
    return pytest.mark.parametrize("case", cases, ids=[case["id"] for case in cases])
