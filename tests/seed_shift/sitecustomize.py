"""Shifts the seed that the core gets, for `pytest --seed-shift N`.

`conftest.py` calls `shift_seeds` and puts this folder on `PYTHONPATH`. Python runs this file at the
start of each process that a test starts, so that parent and child make the same runs.
"""

import importlib.machinery
import os
import sys

VARIABLE = "KMGA_TEST_SEED_SHIFT"
_MODULE = "kmga._inputs.checks"
#: A long stride keeps a test that loops over seeds 0, 1, 2... from meeting them in the next shift.
_STRIDE = 1_000_003


def shift_seeds(checks):
    """Wraps `checks.core_seed`. The shift is read at each call, so a test can turn it off."""
    unshifted = checks.core_seed

    def core_seed(seed):
        return (unshifted(seed) + _STRIDE * int(os.environ.get(VARIABLE, 0))) % 2**64

    checks.core_seed = core_seed


class _ShiftOnImport:
    """Waits until the process imports kmga itself, since some tests watch what gets imported."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name != _MODULE:
            return None
        spec = importlib.machinery.PathFinder.find_spec(name, path)
        execute = spec.loader.exec_module

        def execute_and_shift(module):
            execute(module)
            shift_seeds(module)

        spec.loader.exec_module = execute_and_shift
        return spec


if __name__ == "sitecustomize":
    sys.meta_path.insert(0, _ShiftOnImport)
