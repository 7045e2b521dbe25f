"""Reading measured disturbances, and checking that they look independent and identically distributed."""
