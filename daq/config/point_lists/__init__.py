"""From a spreadsheet to the points of a device."""
