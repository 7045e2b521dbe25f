"""One file for each method: its evidence, its conditions and its claim. Nothing here imports JAX or CVXPY."""
