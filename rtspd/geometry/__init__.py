"""Matrix functions, metrics and dimension reduction: pure, on (..., n, n) arrays."""
