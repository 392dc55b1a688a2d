"""How far a result can be trusted: error bars, resolution and checks on withheld data."""
