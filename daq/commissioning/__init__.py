"""Jobs for a person at the cabinet: check, read, scan, probe."""
