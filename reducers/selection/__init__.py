"""The parts of `reduce`: choosing a method and an order, and polishing the result."""
