"""Find derived (passive) variables: columns that were computed from others."""
