"""A class for each kind of experiment. No code outside this folder asks which kind it has."""
