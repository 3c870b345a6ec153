"""Systems x test sets: caching, scoring and reports."""
