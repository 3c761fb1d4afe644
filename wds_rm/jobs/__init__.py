"""The calls that join the stages: one for each command."""
