"""`kmga solve` with a start or open bounds."""

import pytest

from kmga._cli import main


@pytest.mark.parametrize("given", ["--x0 -1.2 1", "--bounds 0: :5", "--bounds -inf:inf --dim 2"])
def test_the_command_needs_no_closed_bounds(given, capsys):
    assert (
        main(["solve", "scipy.optimize:rosen", "--seed", "0", "--f-target", "1e-9", *given.split()])
        == 0
    )
    assert "f_target was reached" in capsys.readouterr().out
