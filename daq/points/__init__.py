"""From registers to a value: types, scaling, units and the read plan. No I/O."""
