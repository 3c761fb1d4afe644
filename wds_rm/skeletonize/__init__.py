"""Network reduction by Ulanicki's variable elimination."""
