"""Pictures in the user's units and names. They need neither JAX nor CVXPY, and no proof rests on them."""
