"""Problems, expressions, exact polynomials and the sets that they describe."""
