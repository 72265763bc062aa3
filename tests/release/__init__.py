"""What release 0.1.0 offered and wrote, all of which must keep working.

`record.py` made `files/` with that release. Never record them again with a later one.
"""
