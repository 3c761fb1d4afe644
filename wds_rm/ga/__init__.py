"""The genetic search and its local improvement."""
