"""The methods that `PooledResults` inherits, by subject. Each hands over to its statistic."""
