"""Finding a barrier and its proof, one file for each aim. The checker decides whether they are any good."""
