"""Remove each listed safeguard from a copy of the source, and fail unless its test notices."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.mutants.listing import mutants
from tests.rigs import ROOT

SOURCES = ("controller", "plugins", "protocol")
COPIED = (*SOURCES, "benchmarks", "deploy", "docs", "firmware", "tests")
TESTS_FAILED = 1
HANGS_AFTER_S = 120


def run_tests(copy, *tests, limit_s=None):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(copy / folder) for folder in SOURCES)}
    command = [sys.executable, "-m", "pytest", "--quiet", "--exitfirst", "-p", "no:cacheprovider", *tests]
    return subprocess.run(command, cwd=copy, env=environment, capture_output=True, text=True, timeout=limit_s)


def is_noticed(copy, mutant):
    path = copy / mutant.file
    source = path.read_text("utf-8")
    path.write_text(source.replace(mutant.safeguard, mutant.removed), "utf-8")
    try:
        if path.suffix == ".py":
            compile(path.read_text("utf-8"), path, "exec")  # a mutant that is no program would fail any test
        return run_tests(copy, mutant.test, limit_s=HANGS_AFTER_S).returncode == TESTS_FAILED
    except subprocess.TimeoutExpired:  # a daemon that cannot end its job cannot shut down either
        return True
    finally:
        path.write_text(source, "utf-8")
        shutil.rmtree(path.with_name("__pycache__"), ignore_errors=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("only", nargs="*", help="take only the mutants whose file or test holds one of these texts")
    only = parser.parse_args().only or [""]
    chosen = [mutant for mutant in mutants() if any(text in mutant.file + mutant.test for text in only)]
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder)
        for name in COPIED:
            shutil.copytree(ROOT / name, copy / name)
        shutil.copy(ROOT / "pyproject.toml", copy)
        if (sound := run_tests(copy, *sorted({mutant.test for mutant in chosen}))).returncode:
            sys.exit(f"{sound.stdout}\nThe tests fail with every safeguard in place.")
        survivors = 0
        for mutant in chosen:
            noticed = is_noticed(copy, mutant)
            survivors += not noticed
            print(
                "noticed " if noticed else "SURVIVED", mutant.file, "|", " ".join(mutant.safeguard.split()), flush=True
            )
    print(f"{len(chosen) - survivors} of {len(chosen)} removed safeguards were noticed.")
    sys.exit(1 if survivors else 0)


main()
