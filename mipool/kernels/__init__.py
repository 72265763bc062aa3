"""Batched array mathematics. The leading axis counts data sets, and the last one rows."""
