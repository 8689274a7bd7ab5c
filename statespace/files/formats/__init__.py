"""One module for each file format. They turn bytes into named matrices, and know no systems."""
