"""Draws a report. Only this package imports the PDF library."""
