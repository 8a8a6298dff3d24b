"""The soak: two collectors under random faults and kills, judged against what their slaves sent."""
