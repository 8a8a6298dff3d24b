"""Everything on the Modbus side: links, the read planner, the scheduler and the profiles."""
