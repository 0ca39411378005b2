"""How the uncertainty of the inputs carries over to an output."""
