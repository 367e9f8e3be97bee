"""From an amplifier's file to labelled trials."""
