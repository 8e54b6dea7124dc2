"""The SQL store: every run, step and result."""
