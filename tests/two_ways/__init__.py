"""One analysis, said two ways, gives one answer. A new feature joins in `catalogue.py`."""
