"""Plans the charging of large EV fleets on a distribution feeder."""
