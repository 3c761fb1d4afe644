"""EPANET input files in and out: the WNTR model, checked against EPANET."""
