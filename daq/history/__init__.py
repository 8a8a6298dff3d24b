"""Answers questions from the stored records: selection, trends and export."""
