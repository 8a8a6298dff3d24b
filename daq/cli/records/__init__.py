"""The commands for what has been recorded: exports, batches, reports and seals."""
