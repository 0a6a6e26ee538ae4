"""The comparison for stopping early."""
