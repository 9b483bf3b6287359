"""Finding the geometry that neither the file nor the user gave, on the evidence of the small fit."""
