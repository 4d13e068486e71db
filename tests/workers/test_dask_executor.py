"""The executor of a Dask client, which answers a call from memory if it has seen its arguments."""

import numpy as np
import pytest
from distributed import Client

import kmga


@pytest.fixture(scope="module")
def executor():
    with Client(
        n_workers=1,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address="127.0.0.1:0",
    ) as client:
        yield client.get_executor()


@pytest.mark.parametrize("as_map", [False, True])
def test_every_call_of_a_noisy_function_is_made(executor, as_map):
    result = kmga.minimize(
        lambda x: x[0] + np.random.default_rng().normal(),
        [kmga.Integer(0, 2)],
        noisy=True,
        workers=executor.map if as_map else executor,
        maxfev=40,
        record=True,
    )
    assert len(set(result.values)) == result.nfev > 3
