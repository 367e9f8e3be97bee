"""Checks of an unprocessed recording for what the amplifier, the cap or the file did to it."""
