"""HTTP: health, metrics, the viewer and its JSON."""
