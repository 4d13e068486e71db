"""A logistic regression of 200 weights, whose gradient comes from JAX. Needs `pip install jax`."""

import jax
import jax.numpy as jnp
import numpy as np

import kmga

# JAX computes in single precision by default, which would leave the minimum only seven digits.
jax.config.update("jax_enable_x64", True)

generator = np.random.default_rng(0)
features = generator.standard_normal((1000, 200))
labels = np.sign(features @ generator.normal(0, 0.15, 200) + generator.logistic(size=1000))


def loss(weights: jax.Array) -> jax.Array:
    return jnp.logaddexp(0, -labels * (features @ weights)).sum() + 0.5 * weights @ weights


# With jac=True, the function returns its value and its gradient together.
result = kmga.minimize(jax.jit(jax.value_and_grad(loss)), [(-10, 10)] * 200, jac=True, rng=0)
print(f"loss {result.fun:.4f} after {result.nfev} calls; success: {result.success}")
