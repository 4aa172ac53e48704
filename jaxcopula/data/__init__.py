"""From what users hand in to what the samplers take: tables, observations, ranks and counts."""
