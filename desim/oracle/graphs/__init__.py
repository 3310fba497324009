"""Measures of a graph whose nodes and links fail, and the oracle that needs no more than those."""
