"""Islands, balance and flows of a grid in a given state: arrays in, arrays out."""
