"""The record of a batch or a period, as a document."""
