"""What a user's link does over time: tables, chains and the live protocol."""
