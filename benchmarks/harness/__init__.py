"""What the rows share: processes, sites, simulated plants and clients."""
