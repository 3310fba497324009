"""What can be read from the tables of a study. Each function works on one variant."""
