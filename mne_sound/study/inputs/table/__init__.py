"""The study table, which says what the experiment was and holds every manual decision."""
