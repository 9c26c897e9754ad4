"""The capture format, and importers for packet captures, recordings and logs."""
