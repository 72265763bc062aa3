"""Imputers that complete the follow-up of event counts and event times."""
