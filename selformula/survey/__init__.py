"""Design-based estimates of abundance and biomass, corrected for the gear."""
