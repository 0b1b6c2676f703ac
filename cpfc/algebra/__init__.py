"""Exact arithmetic: affine forms, rows, formulas, polyhedra and the search over them."""
