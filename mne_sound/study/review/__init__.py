"""Looking through cleaned recordings, and putting what the user marks into the study table."""
