"""Linear algebra under the matrix equations: pencils, factorisations, Schur forms."""
