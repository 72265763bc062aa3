"""What is computed from a result: tests, predictions and marginal effects."""
