"""Users' functions of species, evaluated in every cell and made safe where a species runs out."""
