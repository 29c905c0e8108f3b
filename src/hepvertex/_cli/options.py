"""Options and kinds of value that subcommands share."""

from __future__ import annotations

import argparse
import math
from collections.abc import Iterable
from decimal import Decimal, InvalidOperation
from typing import Any

import hepvertex as hv
from hepvertex._cli.reporting import UsageError

SCENARIOS = ("A", "B", "C")


def whole(text: str) -> int:
    """Parse a whole number that is not negative, such as 1000000 or 1e6."""
    try:
        value = Decimal(text)
        if 0 <= value < 2**63 and value % 1 == 0:
            return int(value)
    except InvalidOperation:
        pass
    raise argparse.ArgumentTypeError(f"{text!r} is not a whole number from 0 up")


def count(text: str) -> int:
    if (value := whole(text)) == 0:
        raise argparse.ArgumentTypeError("must be at least 1")
    return value


def number(text: str) -> float:
    if not math.isfinite(value := float(text)):
        raise argparse.ArgumentTypeError(f"{text!r} is not a finite number")
    return value


def assignment(text: str) -> tuple[str, str]:
    name, _, value = text.partition("=")
    if not name.strip() or not value.strip():
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    return name.strip(), value.strip()


def add_output(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "-o",
        "--output",
        required=True,
        help="the file to write: NAME.root, NAME.parquet or NAME.csv",
    )
    parser.add_argument(
        "--overwrite", action="store_true", help="replace an existing output"
    )


def given(args: argparse.Namespace, *names: str) -> dict[str, Any]:
    """Return the options that were given, so that the library's defaults hold."""
    values = {name: getattr(args, name) for name in names}
    return {name: value for name, value in values.items() if value is not None}


def flags(names: Iterable[str]) -> str:
    return ", ".join("--" + name.replace("_", "-") for name in names)


def load_detector(name: str, bz: float | None) -> hv.Detector:
    """Return Mu3e's detector, built in or from a file's alignment tree."""
    if name.lower() == "mu3e":
        return hv.Detector.mu3e() if bz is None else hv.Detector.mu3e().replace(bz=bz)
    if bz is None:
        raise UsageError(
            f"--detector {name} is taken as an alignment file, which does not state "
            "the field; give --bz"
        )
    return hv.io.read_detector(name, bz=bz)
