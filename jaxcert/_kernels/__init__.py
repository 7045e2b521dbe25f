"""JAX kernels. Each streams fixed-size chunks, so that a new count, seed or coefficient compiles nothing."""
