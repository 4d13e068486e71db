"""What holds for any run with `noisy=True`."""

import pytest
from helpers import BOX, assert_same, bowl, with_noise

import kmga


def test_a_function_without_noise_has_no_error():
    result = kmga.minimize(bowl, BOX, noisy=True, rng=0)
    assert result.fun_se == 0 and result.fun == bowl(result.x) < 1e-12


def test_resuming_and_ask_and_tell_give_the_same_run(tmp_path):
    settings = {"noisy": True, "local_search": "native", "rng": 0}
    expected = kmga.minimize(with_noise(bowl), BOX, maxfev=900, **settings)
    f = with_noise(bowl)
    for maxfev in (100, 333, 900):
        result = kmga.minimize(f, BOX, maxfev=maxfev, checkpoint=tmp_path / "run", **settings)
    assert_same(result, expected)
    f, optimizer = with_noise(bowl), kmga.Optimizer(BOX, maxfev=900, **settings)
    while not optimizer.done:
        optimizer.tell([f(x) for x in optimizer.ask()])
    assert_same(optimizer.result(), expected)
    assert optimizer.result().fun_se == result.fun_se == expected.fun_se


def test_the_classic_method_is_refused():
    with pytest.raises(ValueError, match="needs method='adaptive'"):
        kmga.minimize(pytest.fail, BOX, method="classic", noisy=True)
