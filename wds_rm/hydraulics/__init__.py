"""The EPANET engine and the compiled batch evaluator, behind one interface."""
