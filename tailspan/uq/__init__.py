"""The mathematics, on plain arrays and without I/O."""
