"""The Lab on a store, and the units of work that it hands to an engine."""
