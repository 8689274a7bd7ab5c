"""The system classes and the ways to build and combine them."""
