"""How far a TEP can be trusted: recovery, uncertainty and findings."""
