"""The comparison for several objectives."""
