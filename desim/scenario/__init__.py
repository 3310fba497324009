"""The scenario schema and its loader, and the assembly of a model from a scenario."""
