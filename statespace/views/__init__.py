"""Systems as the plots see them: grids, phase branches and the views that carry them."""
