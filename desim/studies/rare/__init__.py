"""Rare blackouts, by importance sampling that tunes itself."""
