"""The certificate, its file format and the exact checker. Nothing here imports JAX or CVXPY."""
