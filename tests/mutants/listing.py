"""The safeguards that `safeguards.toml` lists."""

import tomllib
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Mutant:
    file: str
    safeguard: str
    """Source text that occurs once in the file."""
    removed: str
    """What stands in its place once the safeguard is gone."""
    test: str
    """A test that must then fail."""


def mutants():
    listing = tomllib.loads(Path(__file__).with_name("safeguards.toml").read_text("utf-8"))
    return [Mutant(file, **entry) for file, entries in listing.items() for entry in entries]
