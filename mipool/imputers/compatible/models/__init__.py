"""The conditional models, which all meet the protocol in `base`."""
