"""The search for a candidate barrier on sampled conditions, with JAX and optax."""
