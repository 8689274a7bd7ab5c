"""Dense decompositions of a pencil, and what follows from them."""
