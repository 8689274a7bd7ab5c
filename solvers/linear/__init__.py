"""Sparse and dense pencils, their scaling, and the shifted solves with them."""
