"""Replay on the full model: feasibility, the bill and the saving."""
