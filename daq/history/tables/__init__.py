"""Tables for people and spreadsheets: what is asked for, their rows, and the file formats."""
