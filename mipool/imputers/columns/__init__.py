"""Models for one column, and the steps that they become on a table."""
