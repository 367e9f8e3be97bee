"""The mathematics: arrays in, arrays out, one file a method."""
