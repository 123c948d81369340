"""File locks, and worker processes that respect quotas and exit with their parent."""
