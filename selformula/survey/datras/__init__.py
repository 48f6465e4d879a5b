"""ICES DATRAS exchange files → the tables of a survey."""
