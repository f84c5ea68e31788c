method: yesterday
