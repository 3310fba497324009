"""Plots, the HTML report and CSV files, from stored results alone."""
