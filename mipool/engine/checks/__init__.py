"""What is refused or noted before a run starts."""
